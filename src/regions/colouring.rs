//! Gives each grain a colour, which is one of a model's fields, such that grains of one colour stay apart. Lengths are in
//! units of the interfaces' `width`, over which a grain's tail falls by a factor of about four.

use super::{Grains, grains::Neighbourhood};
use std::cell::OnceCell;

/// Grains further apart than this are no neighbours.
const REACH: f64 = 8.0;
/// A grain that is nearer than this to another of its colour looks for a colour with more room.
const CROWDED: f64 = 6.5;
/// A grain that is nearer than this may also push a neighbour into another colour.
const VERY_CROWDED: f64 = 5.0;
/// At this gap, the tails of two grains draw them together.
const MERGING: f64 = 2.5;
const MAX_SWEEPS: usize = 300;

/// Within `margin` of a grain, two colours trade places. The moves of one round do not overlap.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Move {
    pub grain: usize,
    pub colours: [usize; 2],
    pub margin: f64,
    pub round: usize,
}

/// From a grain to another that is within [`REACH`].
struct Edge {
    other: usize,
    gap: f64,
    /// The cost of giving both grains one colour.
    weight: f64,
}

/// A first colour for each grain, or `None` if some of one colour would all but touch.
///
/// Each grain in turn takes the colour that crowds it least. A pair that stays too close then counts for more, until one
/// of them breaks out (Morris's method).
pub(crate) fn colour(grains: &Grains, count: usize, width: f64) -> Option<Vec<usize>> {
    let neighbourhood = Neighbourhood::new(grains, REACH * width);
    let edge = |(other, gap): (usize, f64)| Edge { other, gap: gap / width, weight: (width / gap).powi(6) };
    let edges_of = |grain: usize| neighbourhood.gaps(grain, |_| true).into_iter().map(edge).collect();
    let mut edges: Vec<Vec<Edge>> = (0..grains.count()).map(edges_of).collect();
    let mut colours: Vec<Option<usize>> = vec![None; grains.count()];
    let mut used = vec![0usize; count];
    let mut best = Vec::new();
    let mut widest = 0.0;
    for _ in 0..MAX_SWEEPS {
        for (grain, edges) in edges.iter_mut().enumerate() {
            let mut costs = vec![0.0f64; count];
            for edge in edges.iter() {
                if let Some(colour) = colours[edge.other] {
                    costs[colour] += edge.weight;
                }
            }
            if let Some(old) = colours[grain] {
                used[old] -= 1;
            }
            let new = (0..count)
                .min_by(|&one, &other| costs[one].total_cmp(&costs[other]).then(used[one].cmp(&used[other])))?;
            colours[grain] = Some(new);
            used[new] += 1;
            for edge in edges.iter_mut().filter(|edge| colours[edge.other] == Some(new) && edge.gap < CROWDED) {
                edge.weight *= 1.0 + (MERGING / edge.gap).min(1.0).powi(2) / 4.0;
            }
        }
        let clashes = edges.iter().enumerate().flat_map(|(grain, edges)| edges.iter().map(move |edge| (grain, edge)));
        let narrowest = clashes
            .filter(|(grain, edge)| colours[*grain] == colours[edge.other])
            .fold(REACH, |least, (_, edge)| least.min(edge.gap));
        if narrowest > widest {
            best = colours.iter().flatten().copied().collect();
            widest = narrowest;
        }
        if widest >= CROWDED {
            break;
        }
    }
    let diagonal =
        grains.axes.iter().filter(|axis| axis.cells > 1).fold(0.0, |length: f64, axis| length.hypot(axis.spacing()));
    (widest * width > 1.001 * diagonal).then_some(best)
}

/// The moves that part grains whose keys are their colours; and how many grains are then still about to merge.
pub(crate) fn recolour(grains: &Grains, count: usize, width: f64) -> (Vec<Move>, usize) {
    let mut state = Recolouring {
        neighbourhood: Neighbourhood::new(grains, REACH * width),
        gaps: vec![OnceCell::new(); grains.count()],
        colours: grains.keys.iter().map(|&key| key as usize).collect(),
        rounds: vec![0; grains.count()],
        moves: Vec::new(),
        count,
        width,
    };
    let nearest = |grain: usize| {
        state
            .neighbourhood
            .gaps(grain, |other| grains.keys[other] == grains.keys[grain])
            .into_iter()
            .map(|found| found.1 / width)
            .fold(REACH, f64::min)
    };
    let mut crowded: Vec<(f64, usize)> =
        (0..grains.count()).map(|grain| (nearest(grain), grain)).filter(|found| found.0 < CROWDED).collect();
    crowded.sort_by(|one, other| one.0.total_cmp(&other.0).then(grains.sizes[one.1].cmp(&grains.sizes[other.1])));
    for bound in [CROWDED, VERY_CROWDED] {
        crowded.iter().for_each(|&(_, grain)| state.relieve(grain, bound));
    }
    let merging = crowded.iter().filter(|&&(_, grain)| state.room(grain)[state.colours[grain]] < MERGING).count();
    (state.moves, merging)
}

/// The state of [`recolour`]: the grains' colours after the moves chosen so far.
struct Recolouring {
    neighbourhood: Neighbourhood,
    /// Each grain's neighbours and the gaps to them, found when they are first needed.
    gaps: Vec<OnceCell<Vec<(usize, f64)>>>,
    colours: Vec<usize>,
    /// For each grain, how many rounds go by until its last move is done.
    rounds: Vec<usize>,
    moves: Vec<Move>,
    /// The number of colours.
    count: usize,
    width: f64,
}

impl Recolouring {
    fn gaps(&self, grain: usize) -> impl Iterator<Item = (usize, f64)> {
        let gaps = self.gaps[grain].get_or_init(|| self.neighbourhood.gaps(grain, |_| true));
        gaps.iter().map(|&(other, gap)| (other, gap / self.width))
    }

    /// How far the nearest grain of each colour is.
    fn room(&self, grain: usize) -> Vec<f64> {
        let mut room = vec![REACH; self.count];
        self.gaps(grain).for_each(|(other, gap)| room[self.colours[other]] = gap.min(room[self.colours[other]]));
        room
    }

    /// The colour in which a grain would have the most room, if that is above `least`.
    fn freest(&self, grain: usize, least: f64) -> Option<usize> {
        let room = self.room(grain);
        // Each grain breaks ties in its own order, so that all colours stay in use.
        let others =
            (1..self.count).map(|offset| (self.colours[grain] + (offset + grain) % (self.count - 1) + 1) % self.count);
        others.max_by(|&one, &other| room[one].total_cmp(&room[other])).filter(|&colour| room[colour] > least)
    }

    /// Moves a grain that has less room than `bound`, if that gains half a width.
    fn relieve(&mut self, grain: usize, bound: f64) {
        let own = self.colours[grain];
        let room = self.room(grain);
        let wanted = room[own] + 0.5;
        if room[own] >= bound {
            return;
        } else if let Some(colour) = self.freest(grain, wanted) {
            return self.shift(grain, colour);
        }
        for colour in (0..self.count).filter(|&colour| bound <= VERY_CROWDED && colour != own) {
            let in_the_way: Vec<usize> = self
                .gaps(grain)
                .filter(|&(other, gap)| self.colours[other] == colour && gap <= wanted)
                .map(|found| found.0)
                .collect();
            if let [other] = in_the_way[..]
                && let Some(elsewhere) = self.freest(other, wanted)
            {
                self.shift(other, elsewhere);
                return self.shift(grain, colour);
            }
        }
    }

    /// Gives a grain another colour, in the first round after the last moves of it and its neighbours.
    fn shift(&mut self, grain: usize, colour: usize) {
        let colours = [self.colours[grain], colour];
        let room = self.room(grain);
        let round = self.gaps(grain).map(|(other, _)| self.rounds[other]).fold(self.rounds[grain], usize::max);
        // Just short of half way to the next grain of either colour.
        let margin = 0.49 * self.width * room[colours[0]].min(room[colour]);
        self.moves.push(Move { grain, colours, margin, round });
        self.colours[grain] = colour;
        self.rounds[grain] = round + 1;
    }
}
