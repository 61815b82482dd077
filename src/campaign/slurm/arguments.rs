//! The user's arguments for `sbatch`: each is passed on, combined with ours, or refused.

use std::ffi::OsString;

use crate::Error;

/// The options of sbatch(1) that cannot simply be passed on.
#[derive(Clone, Copy)]
enum Special {
    Dependency,
    Clusters,
    /// With the cause and the fix.
    Refused(&'static str, &'static str),
}

const REMOVE: &str = "leave it out";

/// The long name, its shortest abbreviation that `sbatch` accepts, and the short name.
const SPECIAL: &[(&str, &str, Option<char>, Special)] = &[
    ("dependency", "dep", Some('d'), Special::Dependency),
    ("clusters", "cluster", Some('M'), Special::Clusters),
    (
        "array",
        "ar",
        Some('a'),
        Special::Refused(
            "slotq chooses the tasks of the array",
            "to limit the tasks that run at once, give `--max-running N` before the `--`",
        ),
    ),
    (
        "wait",
        "wait",
        Some('W'),
        Special::Refused("the merge would not be submitted", "give `--wait` before the `--`"),
    ),
    (
        "test-only",
        "te",
        None,
        Special::Refused("it gives no job number", "give `--dry-run` before the `--`"),
    ),
    ("quiet", "qu", Some('Q'), Special::Refused("it hides the job number", REMOVE)),
    ("wrap", "wr", None, Special::Refused("slotq writes the scripts", REMOVE)),
];

/// The short options that take no value, so that another may follow in the same word.
const SHORT_SWITCHES: &str = "hHkOQsvVW";

#[derive(Debug, Default, PartialEq)]
pub(super) struct UserArguments {
    /// Those that go to `sbatch` as they are.
    pub passed: Vec<OsString>,
    /// The value of `--dependency`, which ours is added to.
    pub dependency: Option<String>,
    /// The value of `--clusters`, which `squeue` needs too.
    pub cluster: Option<String>,
}

impl UserArguments {
    pub fn parse(words: &[OsString]) -> Result<Self, Error> {
        let mut parsed = Self::default();
        let mut words = words.iter().peekable();
        while let Some(word) = words.next() {
            let text = word.to_string_lossy();
            let refuse = |cause: &str, fix: &str| {
                Error::refused(format!("`{text}` cannot be given to sbatch: {cause}"), fix)
            };
            let Some(Word { switches, special, value, may_take_next }) = Word::read(&text) else {
                return Err(refuse("it is no option, and would be taken for the script", REMOVE));
            };
            let next =
                words.next_if(|next| may_take_next && !next.as_encoded_bytes().starts_with(b"-"));
            let target = match special {
                None => {
                    parsed.passed.extend([word].into_iter().chain(next).cloned());
                    continue;
                }
                Some(Special::Refused(cause, fix)) => return Err(refuse(cause, fix)),
                Some(Special::Dependency) => &mut parsed.dependency,
                Some(Special::Clusters) => &mut parsed.cluster,
            };
            let value = value.map(str::to_owned).or(next.map(|next| next.to_string_lossy().into()));
            *target = Some(value.ok_or_else(|| refuse("it has no value", "give one"))?);
            parsed.passed.extend((!switches.is_empty()).then(|| format!("-{switches}").into()));
        }
        if parsed.dependency.as_ref().is_some_and(|list| list.contains('?')) {
            return Err(Error::refused(
                "a `--dependency` with `?` cannot be combined with those between slotq's jobs",
                "use `,`, or submit once the other jobs have ended",
            ));
        }
        Ok(parsed)
    }
}

/// An option as getopt_long(3) reads it.
struct Word<'a> {
    /// Short switches before the last option of the word.
    switches: &'a str,
    special: Option<Special>,
    value: Option<&'a str>,
    may_take_next: bool,
}

impl<'a> Word<'a> {
    fn read(text: &'a str) -> Option<Self> {
        if let Some(long) = text.strip_prefix("--") {
            let (name, value) = long.split_once('=').map_or((long, None), |(a, b)| (a, Some(b)));
            let special = SPECIAL
                .iter()
                .find(|(full, least, ..)| full.starts_with(name) && name.starts_with(least))
                .map(|option| option.3);
            let word = Self { switches: "", special, value, may_take_next: value.is_none() };
            return (!name.is_empty()).then_some(word);
        }
        let letters = text.strip_prefix('-').filter(|letters| !letters.is_empty())?;
        for (at, letter) in letters.char_indices() {
            let special =
                SPECIAL.iter().find(|option| option.2 == Some(letter)).map(|option| option.3);
            if special.is_some() || !SHORT_SWITCHES.contains(letter) {
                let value =
                    Some(&letters[at + letter.len_utf8()..]).filter(|rest| !rest.is_empty());
                let switches = &letters[..at];
                return Some(Self { switches, special, value, may_take_next: value.is_none() });
            }
        }
        Some(Self { switches: letters, special: None, value: None, may_take_next: false })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &str) -> Vec<OsString> {
        text.split_whitespace().map(Into::into).collect()
    }

    #[test]
    fn every_spelling_of_an_option_that_would_be_overridden_is_refused() {
        for text in [
            "--array=%8",
            "--array 0-3",
            "--arr=1",
            "-a 1",
            "-a%8",
            "-Ha1",
            "-p short -W",
            "--wait",
            "--test",
            "-vQ",
            "--quiet",
            "--wrap true",
            "job.sh",
            "--time=5 job.sh",
            "-H job.sh",
            "--",
            "-d",
            "-d afterok:1?afterok:2",
        ] {
            assert!(UserArguments::parse(&words(text)).is_err(), "{text}");
        }
    }

    #[test]
    fn other_options_and_their_values_pass_unchanged() {
        let text =
            "-A array -pWa --wait-all-nodes=1 --cluster-constraint x --qos=a --nice=-5 -Hv --hold";
        let expected = UserArguments { passed: words(text), ..UserArguments::default() };
        assert_eq!(UserArguments::parse(&words(text)).unwrap(), expected);
    }

    #[test]
    fn the_dependency_and_the_cluster_are_taken_out() {
        for text in ["--dep afterok:7 -H --clusters=b", "-Hdafterok:7 -M b"] {
            let expected = UserArguments {
                passed: words("-H"),
                dependency: Some("afterok:7".into()),
                cluster: Some("b".into()),
            };
            assert_eq!(UserArguments::parse(&words(text)).unwrap(), expected, "{text}");
        }
    }
}
