//! The host's sums in f64: what each mass should be, and when to compare that with what it is. The ledger depends on
//! past steps alone, and a checkpoint holds it, so neither a later end nor a restart changes a step.

use super::{Dependence, Rate};
use crate::plan::Step;

// Amounts are in units of rounding: `f32::EPSILON` times the field's size.

/// The most that one step's rounding and its solves take from a mass. A greater shortfall is the scheme's own error of
/// truncation, and stays.
const MOST_LOST: f64 = 8.0;
/// A source that adds this much in a step loses too little to matter, so its account rests.
const FAST: f64 = 1024.0;
/// A shift below this changes no value.
const LEAST_SHIFT: f64 = 0.25;
/// A shift above this comes too late, so the interval is halved: for a closed box, and where there are sources or cavities.
const LARGEST_SHIFTS: [f64; 2] = [3.4, 0.4];
/// Between two settlements, this much may be missing, or else this share of all that has been gained.
const LEAST_LAG: f64 = 0.1;
const LAG: f64 = 3e-3;
/// The share by which a source may change between two measurements.
const DRIFT: f64 = 0.01;
/// A source that depends on the state, and turns over this share of it in a step, makes up for rounding by itself.
const TURNOVER: f64 = 0.01;
/// The least number of steps between settlements that late shifts can ask for, and the greatest in any case.
const INTERVALS: [f64; 2] = [4.0, 128.0];

/// The sums for one component, or for one cavity. All are per cell.
#[derive(Clone, Copy)]
struct Account {
    /// What the mean should be.
    due: f64,
    rate: Rate,
    /// The sizes of all gains so far.
    gained: f64,
    /// What rounding may have taken of the gains since the last settlement.
    at_risk: f64,
    /// Whether rounding does not matter until the next settlement.
    is_resting: bool,
}

pub(super) struct Ledger {
    /// The number of the step, and the time, up to which the sums go.
    pub step: u64,
    pub time: f64,
    /// The steps and the time since the last settlement.
    open_steps: f64,
    open_time: f64,
    /// The most steps between settlements.
    interval: f64,
    accounts: Vec<Account>,
}

impl Account {
    fn rounding(&self, size: f64) -> f64 {
        f64::from(f32::EPSILON) * size.max(self.due.abs())
    }

    fn may_rest(&self, dt: f64, size: f64, dependence: Dependence) -> bool {
        let is_fast = self.rate.net.abs() * dt > FAST * self.rounding(size);
        is_fast || (dependence.on_state && self.rate.gross * dt > TURNOVER * size)
    }
}

impl Ledger {
    pub fn open(now: Step, masses: Vec<f64>, rates: Vec<Rate>) -> Self {
        let account = |(due, rate)| Account { due, rate, gained: 0.0, at_risk: 0.0, is_resting: false };
        let accounts = masses.into_iter().zip(rates).map(account).collect();
        Self { step: now.number, time: now.time, open_steps: 0.0, open_time: 0.0, interval: 1.0, accounts }
    }

    /// The ledger that [`Self::numbers`] gave; `None` if there is none yet.
    pub fn read(numbers: &[f64]) -> Option<Self> {
        let (&[step, time, open_steps, open_time, interval], rest) = numbers.split_first_chunk()?;
        let account = |&[due, net, gross, gained, at_risk, is_resting]: &[f64; 6]| Account {
            due,
            rate: Rate { net, gross },
            gained,
            at_risk,
            is_resting: is_resting != 0.0,
        };
        let accounts = rest.as_chunks().0.iter().map(account).collect();
        Some(Self { step: step as u64, time, open_steps, open_time, interval, accounts })
    }

    pub fn numbers(&self) -> Vec<f64> {
        let of_account = |&Account { due, rate, gained, at_risk, is_resting }: &Account| {
            [due, rate.net, rate.gross, gained, at_risk, f64::from(is_resting)]
        };
        let head = [self.step as f64, self.time, self.open_steps, self.open_time, self.interval];
        head.into_iter().chain(self.accounts.iter().flat_map(of_account)).collect()
    }

    pub fn count(&self) -> usize {
        self.accounts.len()
    }

    pub fn is_resting(&self) -> bool {
        self.accounts.iter().all(|account| account.is_resting)
    }

    /// Enters the step that has ended `now`, at these `rates` or else at the last ones. Returns whether to settle.
    pub fn enter(&mut self, now: Step, rates: Option<Vec<Rate>>, sizes: &[f64], dependence: Dependence) -> bool {
        let dt = now.time - self.time;
        self.step = now.number;
        self.time = now.time;
        self.open_steps += 1.0;
        self.open_time += dt;
        self.accounts.iter_mut().zip(rates.into_iter().flatten()).for_each(|(account, rate)| account.rate = rate);

        let mut is_due = self.open_steps >= self.interval;
        for (account, &size) in self.accounts.iter_mut().zip(sizes) {
            let gain = account.rate.net * dt;
            let rounding = account.rounding(size);
            account.due += gain;
            account.gained += gain.abs();
            account.at_risk += gain.abs().min(rounding);
            let is_lagging = account.at_risk > (LEAST_LAG * rounding).max(LAG * account.gained);
            // Step control may have shortened the step since the account went to rest.
            is_due |= if account.is_resting { !account.may_rest(dt, size, dependence) } else { is_lagging };
        }
        is_due
    }

    /// Compares the sums with the present `masses`, and returns the shift for each. `rates` are the present ones, if
    /// they may have changed unseen.
    pub fn settle(
        &mut self,
        masses: &[f64],
        rates: Option<Vec<Rate>>,
        sizes: &[f64],
        dependence: Dependence,
    ) -> Vec<f64> {
        let dt = self.open_time / self.open_steps;
        let mut rates = rates.into_iter().flatten();
        let mut has_drifted = false;
        let largest_shift = LARGEST_SHIFTS[usize::from(dependence.has_source || masses.len() > 1)];
        let mut lateness = 0.0;
        let mut shifts = Vec::new();
        for ((account, &mass), &size) in self.accounts.iter_mut().zip(masses).zip(sizes) {
            let rounding = account.rounding(size);
            if let Some(rate) = rates.next() {
                // The trapezoidal rule.
                let change = rate.net - account.rate.net;
                account.due += 0.5 * change * self.open_time;
                account.rate = rate;
                let is_steady =
                    change.abs() <= DRIFT * rate.net.abs() || change.abs() * self.open_time <= LEAST_SHIFT * rounding;
                has_drifted |= !is_steady && !account.is_resting;
            }
            let is_truncation = (account.due - mass).abs() > MOST_LOST * rounding * (self.open_steps + 1.0);
            if account.is_resting || (dependence.has_source && is_truncation) {
                account.due = mass;
            }
            let shift = account.due - mass;
            lateness = (shift.abs() / (largest_shift * rounding).max(LAG * account.gained)).max(lateness);
            shifts.push(if shift.abs() < LEAST_SHIFT * account.rounding(0.0) { 0.0 } else { shift });
            account.at_risk = 0.0;
            account.is_resting = account.may_rest(dt, size, dependence);
        }

        self.interval = match lateness {
            _ if has_drifted => (0.5 * self.open_steps).ceil(),
            ..0.5 => 2.0 * self.interval,
            ..1.0 => self.interval,
            _ => (0.5 * self.open_steps).ceil().max(INTERVALS[0]),
        }
        .min(INTERVALS[1]);
        self.open_steps = 0.0;
        self.open_time = 0.0;
        shifts
    }
}
