//! Which numbers of a pass's formulas travel as immediates. Problems that differ only in those share their kernels.

/// The numbers that follow a pass's parameters in the immediates.
pub(super) struct Coefficients {
    pub values: Vec<f64>,
    /// For each use of a number: its place among the `values`, or `None` if it is written into the kernel.
    pub slots: Vec<Option<usize>>,
}

impl Coefficients {
    /// Each use gets a slot of its own if there is `room`, so that two numbers may happen to be equal. Otherwise equal
    /// numbers share one. If even those do not fit, round numbers come last: those that follow from the start, and so
    /// from its seed, are never round.
    pub fn choose(uses: &[f64], room: usize) -> Self {
        let is_trivial = |number: f64| number == 0.0 || number.abs() == 1.0;
        let is_round = |number: f64| f64::from(number as f32) == number;
        let mut order: Vec<usize> = (0..uses.len()).filter(|&index| !is_trivial(uses[index])).collect();
        let is_crowded = order.len() > room;
        // While all fit, the slots keep the order of use, which does not depend on the values.
        if crate::text::distinct(order.iter().map(|&index| uses[index].to_bits())).len() > room {
            order.sort_by_key(|&index| is_round(uses[index]));
        }
        let mut values = Vec::new();
        let mut slots = vec![None; uses.len()];
        for index in order {
            slots[index] = values.iter().position(|&value| is_crowded && value == uses[index]);
            if slots[index].is_none() && values.len() < room {
                slots[index] = Some(values.len());
                values.push(uses[index]);
            }
        }
        Self { values, slots }
    }
}
