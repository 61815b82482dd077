//! `[buffer]`.

use super::InputError;
use super::document::Node;
use super::key::{Key, Shape, optional};
use super::reader::Reader;
use super::source;
use crate::model::{Buffer, Discipline, Order, Preemption, limits};

const ORDERS: &[(&str, Order)] = &[("ao", Order::Ao), ("foc", Order::Foc)];
const DISCIPLINES: &[(&str, Discipline)] = &[
    ("fcfs", Discipline::Fcfs),
    ("lcfs", Discipline::Lcfs),
    ("fifo", Discipline::Fcfs),
    ("lifo", Discipline::Lcfs),
];
const PREEMPTIONS: &[(&str, Preemption)] =
    &[("none", Preemption::None), ("resume", Preemption::Resume)];

pub(super) const KEYS: &[Key] = &[
    optional("servers", Shape::Number, "the number of servers; 1 by default"),
    optional(
        "capacity",
        Shape::Number,
        "places in the queue, servers excluded; unlimited by default",
    ),
    optional(
        "service",
        Shape::Distribution,
        "the slots that a packet's service takes; 1 by default",
    ),
    optional(
        "order",
        Shape::Word(|| ORDERS.iter().map(|order| order.0).collect()),
        "within a slot: `ao` at random, `foc` as the sources are listed",
    ),
    optional(
        "discipline",
        Shape::Word(|| DISCIPLINES.iter().map(|discipline| discipline.0).collect()),
        "which waiting packet of one priority a free server takes",
    ),
    optional(
        "preemption",
        Shape::Word(|| PREEMPTIONS.iter().map(|preemption| preemption.0).collect()),
        "`resume` lets a packet interrupt one that ranks after it; `none` by default",
    ),
    optional(
        "available",
        Shape::Servers,
        "a source whose batch is the number of servers that work",
    ),
    optional(
        "system_capacity",
        Shape::Number,
        "the most packets waiting or in service, in place of `capacity`",
    ),
];

pub(super) fn read(reader: &mut Reader, node: &Node) -> Result<Buffer, InputError> {
    node.check_keys(KEYS, "[buffer]")?;
    let mut buffer = Buffer::default();
    buffer.available = reader.optional(node, "available", source::read_servers)?;
    buffer.servers = match (node.get("servers"), &buffer.available) {
        (Some(servers), _) if servers.is_unlimited() => {
            return Err(servers.error("the number of servers must be finite").fix(format!(
                "for a queue in which nothing waits, give more servers than are ever busy, up to {}",
                limits::SERVERS
            )));
        }
        (Some(servers), _) => reader.whole(servers)?,
        (None, Some(available)) => {
            available.largest_batch().map(|most| most.max(1)).ok_or_else(|| {
                node["available"]
                    .error("this has no largest batch, so the number of servers is not known")
                    .fix("give `servers` in [buffer]; no more than that many work")
            })?
        }
        (None, None) => buffer.servers,
    };
    buffer.capacity = reader.limit(node, "capacity", Reader::whole)?;
    buffer.system_capacity = reader.limit(node, "system_capacity", Reader::whole)?;
    buffer.service = reader.optional(node, "service", Reader::duration)?.unwrap_or(buffer.service);
    buffer.order = node.option("order", ORDERS)?.unwrap_or_default();
    buffer.discipline = node.option("discipline", DISCIPLINES)?.unwrap_or_default();
    buffer.preemption = node.option("preemption", PREEMPTIONS)?.unwrap_or_default();
    Ok(buffer)
}
