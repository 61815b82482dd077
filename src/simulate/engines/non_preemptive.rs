//! Any rule that never interrupts a service, simulated from one start of service to the next.

use serde::{Deserialize, Serialize};

use super::parts::queues::Queues;
use super::parts::scheduler::{Scheduler, Window};
use super::parts::servers::{FreeTimes, Servers, with_free_times};
use super::rules::{FCFS_FEATURES, Rules};
use crate::model::{Feature, Features};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct NonPreemptive {
    servers: Servers,
    queues: Queues,
}

impl Scheduler for NonPreemptive {
    const NAME: &'static str = "starts";
    const SUPPORTS: Features = {
        use Feature::*;
        FCFS_FEATURES.with(&[Lcfs, Priorities, Patience, SystemCapacity])
    };
    const COST: f64 = 18.0;

    fn empty(rules: &Rules) -> Self {
        Self { servers: Servers::new(rules), queues: Queues::new(rules.levels) }
    }

    fn stored(&self) -> usize {
        self.queues.stored
    }

    fn schedule(&mut self, window: Window) {
        with_free_times!(&mut self.servers, servers => run(servers, &mut self.queues, window));
    }

    fn untallied(&self, now: u64, visit: &mut dyn FnMut(usize, u64)) {
        self.queues
            .packets()
            .for_each(|packet| visit(packet.class, packet.time_lost(now, packet.work)));
    }
}

#[inline(never)]
fn run(servers: &mut impl FreeTimes, queues: &mut Queues, mut window: Window) {
    let (mut now, end) = (window.ledger.origin, window.ledger.end);
    queues.open(&window);
    loop {
        // The next start needs a packet and a free server.
        let ready =
            std::hint::select_unpredictable(queues.stored > 0, now, queues.next_arrival(&window));
        now = servers.first().max(ready).min(end);
        queues.admit(now, &mut window, |time| servers.busy_at(time));
        if now == end {
            break;
        }
        if let Some(first @ (_, packet)) = queues.first(now, &mut window) {
            let finish = now.saturating_add(packet.service);
            queues.start(&first, now, &mut window);
            servers.book(finish);
            window.ledger.depart(packet.class, finish);
            window.classes[packet.class].delay.record(finish - packet.arrived - 1);
        }
    }
    queues.close(&mut window);
}
