//! Reads a saved result.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use serde::Deserialize;

use super::{FORMAT, Results};
use crate::Error;

impl Results {
    /// Reads a result from its JSON file, or from the folder that `--out` wrote.
    ///
    /// # Errors
    ///
    /// When the file cannot be read, is no result, or has a later format than this release knows.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }

        let path = path.as_ref();
        let path = &if path.is_dir() { path.join("result.json") } else { path.to_owned() };
        let file = File::open(path).map_err(Error::io("read", path))?;
        // A shell on Windows saves redirected output as UTF-16.
        let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new().strip_bom(true).build(file);
        let invalid = |cause: serde_json::Error| {
            Error::refused(
                format!("{} is not a result of slotq: {cause}", path.display()),
                "give a file that `--json` or `--out` wrote",
            )
        };
        let json: Box<serde_json::value::RawValue> =
            serde_json::from_reader(BufReader::new(decoded)).map_err(invalid)?;
        let Version { format } = serde_json::from_str(json.get()).map_err(invalid)?;
        if format > FORMAT {
            return Err(Error::refused(
                format!(
                    "{} has format {format}, and this release reads up to {FORMAT}",
                    path.display()
                ),
                "install a later slotq",
            ));
        }
        serde_json::from_str(json.get()).map_err(invalid)
    }
}
