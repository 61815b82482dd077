//! An engine of any type behind one interface.

use std::any::Any;

use rand_pcg::Pcg64Dxsm;
use serde::Serialize;

use super::engine::{Engine, Input};
use crate::Error;
use crate::model::{Measure, Model};
use crate::simulate::tally::Tally;

/// An [`Engine`] whose types are erased.
pub(crate) trait AnyEngine: Send + Sync {
    fn name(&self) -> &'static str;
    fn cost(&self, model: &Model) -> f64;
    fn start(&self, random: Pcg64Dxsm) -> EngineState;
    /// The inverse of [`EngineState::encode`].
    fn decode(&self, bytes: &[u8]) -> postcard::Result<EngineState>;
    fn scratch(&self) -> Scratch;
    fn serve(
        &self,
        state: &mut EngineState,
        scratch: &mut Scratch,
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error>;
    fn flush(&self, scratch: &mut Scratch, tally: &mut Tally);
    fn untallied(&self, state: &EngineState, now: u64, visit: &mut dyn FnMut(usize, u64));
}

pub(crate) struct Scratch(Box<dyn Any>);

pub(crate) struct EngineState(Box<dyn AnyState>);

trait AnyState: Any + Send + Sync {
    fn copy(&self) -> EngineState;
    fn encode(&self) -> postcard::Result<Vec<u8>>;
}

impl<S: Clone + Send + Sync + Serialize + 'static> AnyState for S {
    fn copy(&self) -> EngineState {
        EngineState(Box::new(self.clone()))
    }

    fn encode(&self) -> postcard::Result<Vec<u8>> {
        postcard::to_allocvec(self)
    }
}

impl EngineState {
    pub fn encode(&self) -> postcard::Result<Vec<u8>> {
        (*self.0).encode()
    }
}

impl Clone for EngineState {
    fn clone(&self) -> Self {
        (*self.0).copy()
    }
}

const OWN: &str = "a state or scratch is only used with the engine that made it";

impl<E: Engine> AnyEngine for E {
    fn name(&self) -> &'static str {
        E::NAME
    }

    fn cost(&self, model: &Model) -> f64 {
        Engine::cost(self, model)
    }

    fn start(&self, random: Pcg64Dxsm) -> EngineState {
        EngineState(Box::new(Engine::start(self, random)))
    }

    fn decode(&self, bytes: &[u8]) -> postcard::Result<EngineState> {
        Ok(EngineState(Box::new(postcard::from_bytes::<E::State>(bytes)?)))
    }

    fn scratch(&self) -> Scratch {
        Scratch(Box::new(Engine::scratch(self)))
    }

    fn serve(
        &self,
        state: &mut EngineState,
        scratch: &mut Scratch,
        tally: &mut Tally,
        input: Input,
    ) -> Result<(), Error> {
        let state = (&mut *state.0 as &mut dyn Any).downcast_mut().expect(OWN);
        Engine::serve(self, state, scratch.0.downcast_mut().expect(OWN), tally, input)
    }

    fn flush(&self, scratch: &mut Scratch, tally: &mut Tally) {
        Engine::flush(self, scratch.0.downcast_mut().expect(OWN), tally);
    }

    fn untallied(&self, state: &EngineState, now: u64, visit: &mut dyn FnMut(usize, u64)) {
        Engine::untallied(self, (&*state.0 as &dyn Any).downcast_ref().expect(OWN), now, visit);
    }
}

/// Builds an engine, if it applies.
pub(super) type Constructor = fn(&Model, &Measure) -> Option<Box<dyn AnyEngine>>;

pub(super) fn construct<E: Engine>(model: &Model, measure: &Measure) -> Option<Box<dyn AnyEngine>> {
    E::SUPPORTS.check(model).ok()?;
    Some(Box::new(E::new(model, measure)?))
}
