//! States that are kept for their memory. A unit of work copies hundreds, and to allocate them anew took a
//! fifth of its time.

use std::cell::RefCell;

use super::system::State;

thread_local! {
    /// No more than one unit has used at once. A copy overwrites all of a state, so none affects a result.
    static SPARES: RefCell<Vec<State>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn copy_of(state: &State) -> State {
    let mut copy = SPARES.with_borrow_mut(Vec::pop).unwrap_or_default();
    copy.clone_from(state);
    copy
}

pub(super) fn recycle(state: State) {
    SPARES.with_borrow_mut(|spares| spares.push(state));
}
