//! Warnings about settings that have no effect.

use super::reader::Reader;
use super::source::class_tables;
use crate::model::{Buffer, ClassSettings, Discipline, Preemption, Source};

pub(super) fn warn(reader: &mut Reader, buffer: &Buffer, sources: &[Source]) {
    let classes: Vec<&ClassSettings> = sources.iter().flat_map(|source| &source.classes).collect();
    let priority = |class: &ClassSettings| class.rules.priority.unwrap_or(0);
    let is_ranked = classes.iter().any(|class| priority(class) != priority(classes[0]));
    warn_of_buffer(reader, buffer, &classes, is_ranked);
    let scenario = reader.scenario;
    // A priority that is an expression may differ at another point of a sweep.
    let varies = class_tables(&scenario.root)
        .any(|table| table.get("priority").is_some_and(|node| node.text().is_ok()));
    for table in class_tables(&scenario.root) {
        if !is_ranked && !varies {
            reader.ignore(table, "priority", "all classes have the same");
        }
        let own = reader.limit(table, "capacity", Reader::whole).ok().flatten();
        if own.zip(buffer.capacity.or(buffer.system_capacity)).is_some_and(|(own, all)| own > all) {
            reader.ignore(table, "capacity", "the buffer has fewer places");
        }
    }
    for name in scenario.params.names() {
        let is_used =
            reader.params.used().contains(name) || scenario.used_by_settings.contains(name);
        if let Some(node) = scenario.declaration(name).filter(|_| !is_used) {
            let message = format!("the parameter `{name}` has no effect, since nothing uses it");
            reader.warn(node, "no_effect", message);
        }
    }
}

fn warn_of_buffer(
    reader: &mut Reader,
    buffer: &Buffer,
    classes: &[&ClassSettings],
    is_ranked: bool,
) {
    let Some(table) = reader.scenario.root.get("buffer") else { return };
    if classes.len() == 1 {
        reader.ignore(table, "order", "there is only one class");
    }
    if classes.iter().all(|class| class.service.is_some()) {
        reader.ignore(table, "service", "every class has its own");
    }
    let is_unit =
        |class: &&ClassSettings| class.service.as_ref().unwrap_or(&buffer.service).max() == Some(1);
    if buffer.preemption == Preemption::Resume {
        if classes.iter().all(is_unit) {
            reader.ignore(table, "preemption", "a service of one slot cannot be interrupted");
        } else if !is_ranked && buffer.discipline == Discipline::Fcfs && buffer.available.is_none()
        {
            reader.ignore(
                table,
                "preemption",
                "under FCFS and one priority no packet overtakes another",
            );
        }
    }
    if let Some(available) = &buffer.available {
        let batch = available.packets(&[true]);
        if batch.min >= buffer.servers {
            reader.ignore(table, "available", "all servers always work");
        } else if let Some(most) = batch.max.filter(|most| *most < buffer.servers) {
            reader.ignore(table, "servers", &format!("no more than {most} ever work"));
        }
    }
}
