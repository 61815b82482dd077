//! The library's errors as the exceptions of `slotq._errors`.

use pyo3::prelude::*;

pub fn raised(error: slotq::Error) -> PyErr {
    let (class, fix, key) = match &error {
        slotq::Error::Input(input) => ("Error", input.remedy(), input.key()),
        slotq::Error::Model(model) => ("Error", Some(model.fix.as_str()), None),
        slotq::Error::Refused { fix, .. } => ("Error", Some(fix.as_str()), None),
        slotq::Error::Io { .. } => ("FileError", None, None),
        _ => ("Error", None, None),
    };
    let help = fix.map(|fix| format!("\nhelp: {fix}")).unwrap_or_default();
    exception(class, format!("{error}{help}"), key)
}

/// Bad input that never reached the library.
pub fn invalid(message: impl Into<String>) -> PyErr {
    exception("Error", message.into(), None)
}

/// As [`invalid`], at the path of a key.
pub fn invalid_at(key: &str, cause: &str) -> PyErr {
    match key {
        "" => invalid(cause),
        _ => exception("Error", format!("{key}: {cause}"), Some(key)),
    }
}

fn exception(class: &str, message: String, key: Option<&str>) -> PyErr {
    Python::attach(|py| {
        let build = || {
            let error = py.import("slotq._errors")?.call_method1(class, (message,))?;
            error.setattr("key", key)?;
            Ok(PyErr::from_value(error))
        };
        build().unwrap_or_else(|failure| failure)
    })
}
