//! What the property tests share, and those of the small text parsers.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::system::calendar::{self, Zone};
use crate::text::{self, duration, encoding};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_duration_is_the_sum_of_its_terms(hours in 0..999u64, minutes in 0..999u64, space in " ?", unit in "m|M|min|minutes") {
        let parsed = duration::parse(&format!("{hours}{space}h{space}{minutes}{space}{unit}")).unwrap();
        prop_assert_eq!(parsed.as_secs(), hours * 3600 + minutes * 60);
    }

    #[test]
    fn a_duration_that_is_accepted_can_be_shown_and_read_again(typed in "[0-9.,_: +]{0,12}[a-zé ]{0,3}[0-9]{0,2}[hms]?") {
        if let Ok(length) = duration::parse(&typed) {
            let again = duration::parse(&duration::show(length)).unwrap();
            prop_assert!(again <= length && length - again <= length / 20 + std::time::Duration::from_secs(1));
        }
    }

    #[test]
    fn any_text_survives_every_encoding(text in "#[^\r\u{0}]{0,40}", form in 0..4) {
        let wide = |order: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(order).collect();
        let bytes = match form {
            0 => format!("\u{feff}{text}").into_bytes(),
            1 => text.replace('\n', "\r\n").into_bytes(),
            2 => wide(u16::to_le_bytes),
            _ => wide(u16::to_be_bytes),
        };
        prop_assert_eq!(encoding::decode(bytes).text, text);
    }

    #[test]
    fn any_bytes_make_one_line_with_no_control_character(bytes in prop::collection::vec(any::<u8>(), 0..60)) {
        prop_assert!(!text::one_line(&encoding::decode(bytes).text).contains(char::is_control));
    }

    #[test]
    fn a_time_is_read_back_as_it_is_written_in_any_zone(epoch in 1_000_000_000..4_000_000_000i64, noise in "[0-9:/apm TZ+é.-]{0,24}") {
        let zone = Zone::named("Asia/Kathmandu").unwrap();
        for written in [calendar::rfc3339(epoch as f64), zone.text(epoch as f64)] {
            prop_assert_eq!(calendar::parse_instant(&written, &zone).unwrap(), epoch as f64);
        }
        prop_assert!(calendar::parse_instant(&noise, &zone).map_or(true, f64::is_finite));
        prop_assert!(calendar::parse_time_of_day(&noise).is_none() || noise.contains(|first: char| first.is_ascii_digit()));
    }
}
