//! `slotq._native`: converts Python's values, calls the library, and converts its answers. The package's
//! interface, with its documentation, is in `bindings/python/slotq`.

mod call;
mod error;
mod flags;
mod output;
mod value;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::prelude::*;
    use slotq::campaign::{Campaign, Job};
    use slotq::results::Results;
    use slotq::scenario::parse_fraction;
    use slotq::{Question, Study, report};

    use crate::call::{Call, Watch};
    use crate::error::{invalid, raised};
    use crate::flags::{Flags, FolderFlags, parsed};
    use crate::output::Answer;
    #[pymodule_export]
    use crate::output::Output;
    use crate::value::{ScenarioInput, Trace};

    type Progress<'py> = Option<Bound<'py, PyAny>>;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }

    /// Runs a command line, and returns its exit status.
    #[pyfunction]
    fn main(py: Python<'_>, arguments: Vec<OsString>, program: Vec<OsString>) -> u8 {
        py.detach(|| slotq::cli::run(arguments, program))
    }

    /// `solve`, `simulate` or `compare`.
    #[pyfunction]
    fn run(
        py: Python<'_>,
        job: &str,
        scenario: ScenarioInput<'_>,
        flags: Flags,
        out: Option<PathBuf>,
        progress: Progress<'_>,
    ) -> PyResult<Output> {
        let (job, alone): (_, fn(&Study) -> _) = match job {
            "solve" => (Job::Solve, Study::solve),
            "simulate" => (Job::Simulate, Study::simulate),
            _ => (Job::Compare, Study::compare),
        };
        let mut call = Call::new(&flags);
        let (load, configure) = (scenario.loader(&mut call)?, flags.study()?);
        let folder = flags.folder()?;
        call.run(py, progress, move |watch| {
            let study = watch.over(configure(Study::new(load()?)));
            let Some(out) = out else { return alone(&study).map(Answer::Results) };
            let mut builder = Campaign::builder(out, study, job).restart(folder.restart);
            if let Some(shard) = folder.shard {
                builder = builder.shards(shard.count);
            }
            run_campaign(builder.create()?, &folder, watch)
        })
    }

    #[pyfunction]
    fn resume(
        py: Python<'_>,
        path: PathBuf,
        flags: Flags,
        progress: Progress<'_>,
    ) -> PyResult<Output> {
        let (configure, folder) = (flags.study()?, flags.folder()?);
        Call::new(&flags).run(py, progress, move |watch| {
            let campaign = Campaign::open_with(path, |study| watch.over(configure(study)))?;
            run_campaign(campaign, &folder, watch)
        })
    }

    fn run_campaign(
        campaign: Campaign,
        flags: &FolderFlags,
        watch: &Watch,
    ) -> Result<Answer, slotq::Error> {
        let mut campaign = campaign.on_warning(watch.warner());
        if let Some(period) = flags.checkpoint_every {
            campaign = campaign.checkpoint_every(period);
        }
        match flags.shard {
            Some(shard) => campaign.run_shard(shard).map(|_| Answer::Shard),
            None => saved(campaign.run()?, &campaign, watch),
        }
    }

    /// The claims of a cancelled call were not evaluated, so its result is not written.
    fn saved(results: Results, campaign: &Campaign, watch: &Watch) -> Result<Answer, slotq::Error> {
        watch.monitor().check()?;
        report::write(&results, campaign.folder())?;
        Ok(Answer::Results(results))
    }

    #[pyfunction]
    fn merge(
        py: Python<'_>,
        path: PathBuf,
        flags: Flags,
        progress: Progress<'_>,
    ) -> PyResult<Output> {
        let (configure, is_partial) = (flags.study()?, flags.is_on("partial"));
        Call::new(&flags).run(py, progress, move |watch| {
            let campaign = Campaign::open_with(path, |study| watch.over(configure(study)))?;
            let results = if is_partial { campaign.merge_partial() } else { campaign.merge() }?;
            saved(results, &campaign, watch)
        })
    }

    #[pyfunction]
    fn status(py: Python<'_>, path: PathBuf) -> PyResult<Output> {
        Call::new(&Flags::default()).run(py, None, move |watch| {
            let campaign = Campaign::open_with(path, |study| watch.over(study))?;
            let status = campaign.status()?;
            Ok(Answer::Status(campaign.interim(&status)?, status))
        })
    }

    #[pyfunction]
    fn describe(py: Python<'_>, scenario: ScenarioInput<'_>) -> PyResult<Output> {
        let mut call = Call::new(&Flags::default());
        let load = scenario.loader(&mut call)?;
        call.run(py, None, |watch| {
            watch.over(Study::new(load()?)).describe().map(Answer::Description)
        })
    }

    #[pyfunction]
    fn dimension(
        py: Python<'_>,
        scenario: ScenarioInput<'_>,
        vary: &str,
        require: Vec<String>,
        flags: Flags,
        progress: Progress<'_>,
    ) -> PyResult<Output> {
        let (first, others) = require.split_first().ok_or_else(|| invalid("`require` is empty"))?;
        let question = others.iter().fold(Question::new(vary, first), Question::and);
        let question = question.simulate(flags.is_on("simulate"));
        let mut call = Call::new(&flags);
        let (load, configure) = (scenario.loader(&mut call)?, flags.study()?);
        call.run(py, progress, move |watch| {
            let study = watch.over(configure(Study::new(load()?)));
            study.dimension(&question).map(Answer::Dimensioning)
        })
    }

    #[pyfunction]
    fn fit(
        py: Python<'_>,
        trace: &Bound<'_, PyAny>,
        flags: Flags,
        progress: Progress<'_>,
    ) -> PyResult<Output> {
        let (trace, mut options) = (Trace::new(trace)?, flags.fit()?);
        Call::new(&flags).run(py, progress, move |watch| {
            options.monitor = watch.monitor();
            trace.fit(&options).map(|fit| Answer::Fit(Box::new(fit)))
        })
    }

    #[pyfunction]
    fn diff(py: Python<'_>, old: &Output, new: &Output, tolerance: &str) -> PyResult<Output> {
        let (old, new) = (old.results()?, new.results()?);
        let tolerance = parsed("tolerance", tolerance, parse_fraction)?;
        let diff = py.detach(|| slotq::compare::diff(old, new, tolerance)).map_err(raised)?;
        Ok(Output(Answer::Diff(diff)))
    }

    #[pyfunction]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Output> {
        Call::new(&Flags::default()).run(py, None, |_| Results::load(path).map(Answer::Results))
    }

    #[pyfunction]
    fn results_from_json(text: &str) -> PyResult<Output> {
        let results = serde_json::from_str(text).map_err(|cause| invalid(cause.to_string()))?;
        Ok(Output(Answer::Results(results)))
    }
}
