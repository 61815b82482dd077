//! Run folders from a Rust program.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use slotq::campaign::{Campaign, Job, Shard, ShardState};
use slotq::model::{Buffer, Distribution, Measure, Model, Source};
use slotq::scenario::Scenario;
use slotq::{Error, Study};

use super::{Desk, assert_same};

impl Desk {
    pub(super) fn study(&self, slots: u64) -> Study {
        let scenario = Scenario::load(self.path("s.toml")).unwrap();
        Study::new(scenario).slots(slots).replications(8).threads(1)
    }
}

#[test]
fn a_cancelled_run_is_saved_and_goes_on_with_progress() {
    let (desk, flag) = (Desk::new(), Arc::new(AtomicBool::new(false)));
    let study = desk.study(400_000).interrupt_on(flag.clone());
    let study = study.on_progress(move |share| flag.store(share > 0.0, Relaxed));
    let campaign = Campaign::builder(desk.path("out"), study, Job::Simulate).create().unwrap();
    assert!(campaign.run().unwrap().incomplete.is_some());
    assert_eq!(campaign.status().unwrap().shards, [ShardState::Unfinished]);

    let shares = Arc::new(Mutex::new(Vec::new()));
    let seen = shares.clone();
    let watched = |study: Study| study.on_progress(move |share| seen.lock().unwrap().push(share));
    let resumed = Campaign::open_with(desk.path("out"), watched).unwrap().run().unwrap();
    assert_same(&resumed, &desk.study(400_000).simulate().unwrap());
    assert!(shares.lock().unwrap().contains(&1.0));
}

#[test]
fn a_running_shard_follows_an_extension() {
    let desk = Desk::new();
    let builder = |study| Campaign::builder(desk.path("out"), study, Job::Compare).shards(2);
    let extension = Mutex::new(Some(builder(desk.study(500_001))));
    let extend = move |_| {
        if let Some(extension) = extension.lock().unwrap().take() {
            drop(extension.create().unwrap());
        }
    };
    let campaign = builder(desk.study(200_000).on_progress(extend)).create().unwrap();
    for index in 0..2 {
        assert!(campaign.run_shard(Shard { index, count: 2 }).unwrap());
    }
    let merged = Campaign::open(desk.path("out")).unwrap().merge().unwrap();
    assert_same(&merged, &desk.study(500_001).compare().unwrap());
}

#[test]
fn what_would_mix_two_runs_is_refused() {
    #[track_caller]
    fn refused<T>(outcome: Result<T, Error>, cause: &str) {
        let message = outcome.err().unwrap().to_string();
        assert!(message.contains(cause), "{message}");
    }

    let desk = Desk::new();
    let out = desk.path("out");
    let source = Source::iid(Distribution::poisson(0.5).unwrap());
    let model = Model::new(Buffer::default(), vec![source]).unwrap();
    let in_code = Study::of_model(model, Measure::default());
    refused(Campaign::builder(&out, in_code, Job::Simulate).create(), "stores a scenario");

    let builder = Campaign::builder(&out, desk.study(10_000), Job::Simulate);
    let campaign = builder.shards(2).create().unwrap();
    refused(campaign.run(), "has 2 shards");
    refused(campaign.run_shard(Shard { index: 2, count: 2 }), "has 2 shards");
    refused(campaign.run_shard(Shard { index: 0, count: 3 }), "has 2 shards");
    refused(Campaign::open_with(&out, |study| study.seed(2)), "seed 1");
    refused(Campaign::open_with(&out, |study| study.slots(9_000)), "another stopping rule");
}

#[test]
fn a_cancelled_merge_gives_no_result() {
    let (desk, flag) = (Desk::new(), Arc::new(AtomicBool::new(false)));
    let builder = Campaign::builder(desk.path("out"), desk.study(10_000), Job::Simulate);
    let campaign = builder.shards(2).create().unwrap();
    assert!((0..2).all(|index| campaign.run_shard(Shard { index, count: 2 }).unwrap()));
    let cancel_halfway = |study: Study| {
        study.interrupt_on(flag.clone()).on_progress(move |share| flag.store(share >= 0.5, Relaxed))
    };
    let merged = Campaign::open_with(desk.path("out"), cancel_halfway).unwrap().merge();
    assert!(matches!(merged, Err(Error::Cancelled)));
}
