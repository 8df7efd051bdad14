//! Finds how many ranks share a card. Only they can tell, since a scheduler may show each of them other cards.

use super::{
    messages::{Answer, Message, Request},
    worker::Worker,
    world,
};
use crate::{config::Compute, error::Result, gpu::Adapter, real::Precision, run::DeviceChoice, split::Transport};
use std::sync::Arc;

/// The number of ranks that take rank 0's card, itself included. No simulation may be open on them.
pub(in crate::run) fn sharing_first_card(transport: Arc<dyn Transport>, compute: &Compute) -> Result<usize> {
    let request = Some(Request::Card(compute.devices.clone(), compute.precision()));
    let answers = Worker::new(transport, None).lead(Message { directives: Vec::new(), request })?;
    Ok(count_like_first(answers))
}

fn count_like_first(answers: Vec<Answer>) -> usize {
    let cards = answers.into_iter().filter_map(|answer| if let Answer::Card(card) = answer { card } else { None });
    let cards: Vec<String> = cards.collect();
    cards.iter().filter(|card| **card == cards[0]).count().max(1)
}

/// The card that this rank would take, if it is on rank 0's machine.
pub(super) fn own(listed: &[String], precision: Precision) -> Result<Option<String>> {
    let locality = world::locality();
    if !locality.is_beside_rank_0 {
        return Ok(None);
    }
    let device = DeviceChoice::gpu_of_rank(listed, precision, locality.rank_on_node);
    Ok(Adapter::find(device.as_deref())?.card().map(String::from).or(device))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{config::Problem, error::Error, split::threads::Threads};

    #[test]
    fn ranks_that_each_see_their_own_card_share_none() {
        let count =
            |cards: [Option<&str>; 4]| count_like_first(cards.map(|card| Answer::Card(card.map(String::from))).into());
        assert_eq!(count([Some("07"), Some("41"), Some("81"), Some("c1")]), 1);
        assert_eq!(count([Some("07"), Some("41"), Some("07"), None]), 2);
    }

    #[test]
    fn idle_ranks_tell_their_cards() {
        let problem = Problem::from_toml(include_str!("../../../configs/spinodal-3d.toml")).unwrap();
        let ranks: Vec<Arc<dyn Transport>> = Threads::all(3).into_iter().map(|rank| Arc::new(rank) as _).collect();
        let sharing = std::thread::scope(|scope| {
            for rank in &ranks[1..] {
                scope.spawn(|| Worker::new(Arc::clone(rank), None).serve());
            }
            let sharing = sharing_first_card(Arc::clone(&ranks[0]), &problem.compute);
            ranks[0].give_up(Error::Failure("the test is over".into()));
            sharing
        });
        assert_eq!(sharing.unwrap(), 3);
    }
}
