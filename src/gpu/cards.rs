//! Which of the adapters that the drivers list are distinct cards, and which of those this job was given.
//!
//! Vulkan lists a card once for each driver's manifest, and ignores the variables by which a scheduler deals out cards.

use crate::text;

const NVIDIA: u32 = 0x10de;
pub(super) const AMD: u32 = 0x1002;
/// The variable that lists a job's cards, for each vendor that has one.
const VARIABLES: [(u32, &str); 2] = [(NVIDIA, "CUDA_VISIBLE_DEVICES"), (AMD, "ROCR_VISIBLE_DEVICES")];

/// One entry of the drivers' list.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Listing {
    pub vendor: u32,
    pub api: wgpu::Backend,
    pub driver: String,
    /// The address on the PCI bus, as in `0000:01:00.0`, or empty.
    pub bus: String,
    /// The hexadecimal digits by which the vendor's tools know the card, or empty.
    pub uuid: String,
}

impl Listing {
    /// What tells this card from the machine's others, if anything does.
    pub fn card(&self) -> Option<&str> {
        [&self.bus, &self.uuid].into_iter().map(String::as_str).find(|name| !name.is_empty())
    }
}

/// The indices of the listings to keep, in order. `variable` reads the environment.
pub(super) fn given(listings: &[Listing], variable: impl Fn(&str) -> Option<String>) -> Vec<usize> {
    let is_repeat = |index: usize| listings[index].card().is_some() && listings[..index].contains(&listings[index]);
    let place = |index: usize| {
        let list = VARIABLES.iter().find(|known| known.0 == listings[index].vendor).and_then(|known| variable(known.1));
        list.map_or(Some(0), |list| place_in_list(listings, index, &list))
    };
    let kept = (0..listings.len()).filter(|&index| !is_repeat(index));
    let mut kept: Vec<_> = kept.filter_map(|index| Some((place(index)?, index))).collect();
    kept.sort_by_key(|&(place, index)| (first_of_card(listings, index) != index, place));
    kept.into_iter().map(|(_, index)| index).collect()
}

/// The first listing of the same card through the same API.
fn first_of_card(listings: &[Listing], index: usize) -> usize {
    let own = &listings[index];
    let is_same = |other: &Listing| own.card().is_some() && (other.api, other.card()) == (own.api, own.card());
    listings.iter().position(is_same).unwrap_or(index)
}

/// Where a vendor's `list` names a card: by its number in the order of the bus, or by the start of its UUID. As in
/// CUDA, the list ends at an entry that names none.
fn place_in_list(listings: &[Listing], index: usize, list: &str) -> Option<usize> {
    let own = &listings[index];
    let is_peer = |&other: &usize| {
        (listings[other].vendor, listings[other].api) == (own.vendor, own.api)
            && first_of_card(listings, other) == other
    };
    let mut cards: Vec<usize> = (0..listings.len()).filter(is_peer).collect();
    cards.sort_by_key(|&card| &listings[card].bus);
    let named = |entry: &str| match entry.trim().strip_prefix("GPU-") {
        Some(uuid) => {
            let digits = uuid.replace('-', "").to_lowercase();
            cards.iter().find(|&&card| !digits.is_empty() && listings[card].uuid.starts_with(&digits))
        }
        None => cards.get(entry.trim().parse::<usize>().ok()?),
    };
    list.split(',').map_while(named).position(|&card| card == first_of_card(listings, index))
}

/// The settings that leave some of these listings out, as in ``"`CUDA_VISIBLE_DEVICES=1`"``.
pub(super) fn hiding(listings: &[Listing], variable: impl Fn(&str) -> Option<String>) -> Option<String> {
    let setting = |(index, listing): (usize, &Listing)| {
        let name = VARIABLES.iter().find(|known| known.0 == listing.vendor)?.1;
        let list = variable(name)?;
        place_in_list(listings, index, &list).is_none().then(|| format!("`{name}={list}`"))
    };
    let settings = text::distinct(listings.iter().enumerate().filter_map(setting));
    (!settings.is_empty()).then(|| settings.join(" and "))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn card(vendor: u32, slot: u8) -> Listing {
        Listing {
            vendor,
            api: wgpu::Backend::Vulkan,
            driver: "one".into(),
            bus: format!("0000:{slot:02x}:00.0"),
            uuid: format!("{slot:02x}abcdef0123"),
        }
    }

    fn only(name: &'static str, list: &'static str) -> impl Fn(&str) -> Option<String> {
        move |asked| (asked == name).then(|| list.into())
    }

    #[test]
    fn a_job_keeps_to_the_cards_that_it_was_given() {
        let node = [card(NVIDIA, 0xc1), card(NVIDIA, 0x07), card(NVIDIA, 0x41), card(AMD, 0x03)];
        assert_eq!(given(&node, |_| None), [0, 1, 2, 3]);
        for (list, kept) in [
            ("0", &[1, 3][..]),
            ("2, 1", &[0, 3, 2]),
            ("GPU-41AB-cd", &[2, 3]),
            ("1,7,0", &[2, 3]),
            ("", &[3]),
            ("-1", &[3]),
            ("NoDevFiles", &[3]),
        ] {
            assert_eq!(given(&node, only("CUDA_VISIBLE_DEVICES", list)), kept, "{list}");
        }
        assert_eq!(given(&node, only("ROCR_VISIBLE_DEVICES", "1")), [0, 1, 2]);
        assert_eq!(hiding(&node, only("ROCR_VISIBLE_DEVICES", "1")).unwrap(), "`ROCR_VISIBLE_DEVICES=1`");
        assert_eq!(hiding(&node, only("ROCR_VISIBLE_DEVICES", "0")), None);
    }

    #[test]
    fn a_card_that_is_listed_twice_counts_once() {
        let other_driver = Listing { driver: "other".into(), ..card(NVIDIA, 1) };
        let node = [card(NVIDIA, 1), card(NVIDIA, 1), other_driver, card(NVIDIA, 2), card(NVIDIA, 2)];
        assert_eq!(given(&node, |_| None), [0, 3, 2]);
        assert_eq!(given(&node, only("CUDA_VISIBLE_DEVICES", "1")), [3]);

        let nameless = Listing { bus: String::new(), uuid: String::new(), ..card(NVIDIA, 0) };
        assert_eq!(given(&[nameless.clone(), nameless], |_| None), [0, 1]);
    }
}
