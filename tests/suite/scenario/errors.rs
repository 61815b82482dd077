use super::{POISSON, refusal, told};

/// Checks what the refusal of each text underlines and says.
fn check(cases: &[(String, &str, &str)]) {
    for (text, place, words) in cases {
        let error = refusal(text);
        let (message, underlined) = told(&error);
        assert!(
            message.contains(words) && underlined.starts_with(place),
            "{message}\nat `{underlined}`"
        );
        assert!(!error.is_unstable(), "{message}");
    }
}

fn chain(transitions: &str) -> String {
    format!("[[source]]\ntype = 'modulated'\ntransitions = {transitions}\nbatch = [1, 0]")
}

fn batch(law: &str) -> String {
    format!("[[source]]\ntype = 'iid'\nbatch = {law}")
}

fn before(text: &str) -> String {
    format!("{text}\n{POISSON}")
}

#[test]
fn misspelt_and_missing_names_are_pointed_out() {
    check(&[
        (before("[buffer]\nsevrers = 2"), "sevrers", "did you mean `servers`?"),
        (before("[buffer]\nservers = 2\nServers = 3"), "Servers", "given twice"),
        (before("[bufer]"), "bufer", "did you mean `buffer`?"),
        (batch("{ dist = 'poison', mean = 1 }"), "'poison'", "did you mean `poisson`?"),
        (batch("{ dist = 'poisson', p = 1 }"), "p", "the choices are `mean`"),
        (batch("{ dist = 'poisson' }"), "{ dist", "needs `mean`"),
        (batch("{ mean = 1 }"), "{ mean", "needs `dist`"),
        (before("[params]\nrho = 0.5\nn = '2 * roh'"), "roh", "unknown parameter `roh`"),
        (before("[measure]\nmetrics = ['delay', 'waiting']"), "'waiting'", "`waiting_time`"),
        (
            before("[[claim]]\nmetric = 'delay'\nstatistic = 'ccdf'\nformula = 'laod^x'"),
            "laod",
            "did you mean `load`?",
        ),
        (
            before("[[claim]]\nmetric = 'delay'\nstatistic = 'mean'\nformula = 'load^x'"),
            "x",
            "does not depend on x",
        ),
        (
            before("[[claim]]\nmetric = 'delay'\nclass = 'video'\nstatistic = 'mean'\nformula = 1"),
            "'video'",
            "no class",
        ),
        (String::new(), "", "needs `source`"),
    ]);
}

#[test]
fn impossible_values_are_underlined() {
    check(&[
        (chain("[[0.5, 0.5], [0.9, 0.2]]"), "[0.9, 0.2]", "row 2 of `transitions` sums to 1.1"),
        (chain("[[0.5, 0.5], [0.33, 0.66]]"), "[0.33, 0.66]", "sums to 0.99"),
        (chain("[['1 - 1e-7', '2e-7 + 0'], [0.5, 0.5]]"), "['1 - 1e-7'", "sums to 1.0000001"),
        (chain("[[0.5, 0.5], [1]]"), "[1]", "must be square"),
        (chain("[[0.5, 0.5], [-0.5, 1.5]]"), "-0.5", "not a probability"),
        (chain("[[1, 0], [0, 1]]"), "[[1, 0], [0, 1]]", "2 closed classes"),
        (chain("'absent.csv'"), "'absent.csv'", "cannot read absent.csv"),
        (
            "[[source]]\ntype = 'ibp'\nrate = 0.05\nburst_factor = 0.1".into(),
            "0.1",
            "no interrupted Bernoulli source",
        ),
        (batch("0.5"), "0.5", "a bare number is a constant"),
        (batch("0"), "[[source]]", "no packet ever arrives"),
        (batch("{ dist = 'poisson', mean = nan }"), "nan", "NaN"),
        (batch("{ dist = 'poisson', mean = '1/0' }"), "'1/0'", "infinite"),
        (batch("{ dist = 'poisson', mean = -1 }"), "-1", "the least value is 0"),
        (before("[buffer]\nservers = 0"), "0", "`servers` is 0"),
        (before("[buffer]\nservers = 2.5"), "2.5", "whole number"),
        (before("[buffer]\ncapacity = -3"), "-3", "out of range"),
        (before("[buffer]\nservice = 0"), "0", "at least 1 slot"),
        (
            before("[buffer]\nservice = { dist = 'geometric', mean = 0.5 }"),
            "0.5",
            "the least value is 1",
        ),
        (before("[params]\na = 'b + 1'\nb = '2 * a'"), "a", "a -> b -> a"),
        (before("[sweep]\na = { from = 1, to = 2, step = -1 }"), "{ from", "never lead"),
        (before("[sweep]\na = { from = 1, to = 2, step = 0 }"), "{ from", "never lead"),
        (before("[measure]\nquantiles = [99]"), "99", "not a tail probability"),
        (before("[run]\ntime = '10 parsecs'"), "'10 parsecs'", "not a duration"),
    ]);
}

#[test]
fn slips_of_syntax_get_their_own_advice() {
    check(&[
        (before("[params]\nrho = 0,8"), "", "decimals with a point"),
        (before("[params]\nrho = 4/5"), "", "in quotes"),
        (before("[params]\nrho\u{a0}= 1"), "", "no-break space"),
        (before("title = “a”"), "", "curly quotes"),
    ]);
}

#[test]
fn an_overload_gives_the_load_and_hides_no_other_fault() {
    let overloaded = batch("{ dist = 'poisson', mean = 1.25 }");
    let error = refusal(&overloaded);
    assert!(error.is_unstable() && told(&error).0.contains("the load is 1.25"));
    check(&[(format!("{overloaded}\n[measure]\nat = [-1]"), "-1", "out of range")]);
}

#[test]
fn each_limit_is_named_when_it_is_passed() {
    let nested = (0..17).fold("1".to_owned(), |inner, _| {
        format!("{{ dist = 'mixture', weights = [1], of = [{inner}] }}")
    });
    let many: String = (0..1001).map(|i| format!("p{i} = 1\n")).collect();
    let wide = format!("{{ dist = 'pmf', p = [1{}] }}", ", 0".repeat(9000));
    let rows = format!("[{}]", "[1],".repeat(300));
    check(&[
        (batch(&nested), "{ dist", "limit of 16"),
        (batch(&"[".repeat(10_000)), "", "not valid TOML"),
        (batch(&format!("'1{}'", "+1".repeat(3000))), "1+1", "limit of 4096"),
        (batch("1e15"), "1e15", "too large"),
        (before(&format!("[params]\n{many}")), "p1000", "limit of 1000"),
        (before("[sweep]\na = { from = 0, to = 1, step = 1e-300 }"), "{ from", "limit of 10000"),
        (
            before("[sweep]\na = { from = 1, to = 101 }\nb = { from = 2, to = 101 }"),
            "{ from = 2",
            "limit of 10000",
        ),
        (before(&"# filler\n".repeat(250_000)), "", "limit of 2 MB"),
        (
            format!("[[source]]\ntype = 'modulated'\ntransitions = {rows}\nbatch = [{wide}]"),
            "[{ dist",
            "limit of 2000000",
        ),
    ]);
}

#[test]
fn the_longest_chain_of_parameters_fits_on_a_thread_s_stack() {
    let chain: String = (0..999).map(|i| format!("p{i} = 'p{} + 1'\n", i + 1)).collect();
    assert_eq!(super::case(&before(&format!("[params]\n{chain}p999 = 0"))).params["p0"], 999.0);
}
