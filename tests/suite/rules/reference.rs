//! The values in `tests/reference/service`, which come from other programs than ours.

use slotq::Study;
use slotq::scenario::Scenario;

use super::assert_exact;
use crate::reference::true_values;
use crate::support::files;

#[test]
fn the_solver_gives_every_reference_value_under_rules_of_service() {
    let mut checked = 0;
    for file in files("tests/reference/service", "toml") {
        println!("{}", file.display());
        let results = Study::new(Scenario::load(&file).unwrap()).solve().unwrap();
        assert!(!results.failed(), "a bound is broken");
        for (quantity, truth) in true_values(&file) {
            assert_exact(&results.points[0], &quantity, truth);
            checked += 1;
        }
    }
    assert_eq!(checked, 549);
}
