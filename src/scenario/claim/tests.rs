use super::*;
use crate::scenario::Scenario;

const POISSON: &str = "[params]\nrho = 0.5\n[[source]]\ntype = 'iid'\nbatch = { dist = 'poisson', mean = 'rho' }\n[[claim]]\nmetric = 'delay'\n";

fn findings(scenario: &Scenario, rho: f64) -> Result<Findings, crate::Error> {
    let case = scenario.case_with(&[("rho", rho)])?;
    Ok(case.claims[0].findings(&case.measure, &[0, 1, 2]))
}

fn values(findings: &Findings) -> Vec<(Option<f64>, f64)> {
    findings.rows.iter().map(|row| (row.quantity.at, row.value)).collect()
}

fn formula(keys: &str) -> Findings {
    findings(&Scenario::parse(&format!("{POISSON}{keys}")).unwrap(), 0.5).unwrap()
}

fn table(keys: &str, text: &str, rho: f64) -> Result<Vec<(Option<f64>, f64)>, crate::Error> {
    let folder = tempfile::tempdir().unwrap();
    let scenario =
        Scenario::parse(&format!("{POISSON}file = 'c.csv'\n{keys}"))?.with_data_in(folder.path());
    std::fs::write(&scenario.data_files()[0].path, text).unwrap();
    Ok(values(&findings(&scenario, rho)?))
}

#[test]
fn a_formula_sees_x_the_parameters_and_the_model() {
    let ccdf = formula(
        "statistic = 'ccdf'\nformula = 'rho^x * arrival_variance / servers'\nfrom = 1\ntolerance = 0.1",
    );
    assert_eq!(values(&ccdf), [(Some(1.0), 0.25), (Some(2.0), 0.125)]);
    assert_eq!(ccdf.rows[0].tolerance, Some(0.1));
    let quantiles = formula("statistic = 'quantile'\nformula = '-log10(x)'");
    assert_eq!(values(&quantiles), [(Some(1e-3), 3.0), (Some(1e-6), 6.0)]);
    // The pole solves z = exp(rho (z - 1)).
    let pole = formula("statistic = 'mean'\nformula = 'dominant_pole'").rows[0].value;
    assert!(pole > 1.0 && (pole - (0.5 * (pole - 1.0)).exp()).abs() < 1e-9);
}

#[test]
fn a_formula_without_a_value_says_so() {
    let partial = formula("statistic = 'ccdf'\nformula = '1 / x'");
    assert!(partial.rows.len() == 2 && partial.warnings[0].message.contains("at x = 0"));
    let none = formula("statistic = 'mean'\nformula = 'capacity'");
    assert!(none.rows.is_empty() && none.warnings[0].message.contains("`capacity`"));
}

#[test]
fn a_table_s_columns_are_found_by_name_or_else_by_order() {
    for (keys, text) in [
        ("", "1,0.5\n10,1e-3"),
        ("", "k;P(D > k)\n10;0,001\n1;0,5"),
        ("", "Value,remark,X\n0.5,a,1.0\n0.001,b,1e1"),
        ("column = 'new'", "n,old,new\n1,0.4,0.5\n10,0.1,0.001"),
        ("[sweep]\nrho = [0.5, 0.7]", "rho,x,value\n0.7,1,0.6\n0.5,1,0.5\n0.5,10,0.001"),
    ] {
        let found = table(&format!("statistic = 'ccdf'\n{keys}"), text, 0.5).unwrap();
        assert_eq!(found, [(Some(1.0), 0.5), (Some(10.0), 0.001)], "{text}");
    }
    let means =
        table("statistic = 'mean'\n[sweep]\nrho = [0.5, 0.7]", "rho,mean\n0.5,1.5\n0.7,2.2", 0.7);
    assert_eq!(means.unwrap(), [(None, 2.2)]);
}

#[test]
fn a_table_with_two_readings_is_refused() {
    for (text, cause) in [
        ("0.5,1\n0.1,2", "line 1: x must be a threshold"),
        ("1,0.5\n1,0.4", "line 2: an earlier row"),
        ("x,old,new\n1,0.4,0.5", "cannot tell which"),
        ("1,-3.2", "cannot be negative"),
    ] {
        let error = table("statistic = 'ccdf'", text, 0.5).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
