//! Parsing, differentiation and compilation, mostly on random formulas; other modules' tests share the generators.

use super::{Function::*, expr::Node, *};
use proptest::{
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed, TestRunner},
};
use std::fmt;

/// Checks a property on the same `cases` inputs in every run.
pub(crate) fn for_any<S: Strategy>(cases: u32, inputs: S, property: impl Fn(S::Value) -> Result<(), TestCaseError>) {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 50,
        ..Config::default()
    };
    TestRunner::new(config).run(&inputs, property).unwrap();
}

fn names() -> Vec<(String, Expr)> {
    vec![("phi".into(), Var::Value.into()), ("noise".into(), Var::Noise(0).into()), ("eps".into(), 0.5.into())]
}

pub(crate) fn in_phi(text: &str) -> Expr {
    parse(text, &names()).unwrap()
}

/// Formulas that are finite and of moderate size for phi of order 1.
pub(crate) fn any_formula() -> impl Strategy<Value = Expr> {
    let leaf = prop_oneof![3 => Just(Expr::from(Var::Value)), 1 => (-2.0..2.0).prop_map(Expr::from)];
    leaf.prop_recursive(4, 16, 3, |inner| {
        let within_one = |a: &Expr| 0.9 * a.apply(Tanh);
        let above_one = |a: &Expr| 1.5 + a.pow(2.0);
        prop_oneof![
            3 => (select(&[Add, Sub, Mul, Min, Max][..]), inner.clone(), inner.clone()).prop_map(|(f, a, b)| a.with(f, b)),
            1 => (select(&[Neg, Abs, Sin, Cos, Atan, Tanh, Asinh][..]), inner.clone()).prop_map(|(f, a)| a.apply(f)),
            1 => (select(&[Exp, Expm1, Tan, Asin, Acos, Sinh, Cosh, Atanh][..]), inner.clone()).prop_map(move |(f, a)| within_one(&a).apply(f)),
            1 => (select(&[Sqrt, Log, Acosh][..]), inner.clone()).prop_map(move |(f, a)| above_one(&a).apply(f)),
            1 => (select(&[Div, Atan2][..]), inner.clone(), inner.clone()).prop_map(move |(f, a, b)| a.with(f, above_one(&b))),
            1 => (inner.clone(), inner.clone()).prop_map(move |(a, b)| above_one(&a).pow(within_one(&b))),
            1 => (inner.clone(), -3..4).prop_map(move |(a, power)| (-above_one(&within_one(&a))).pow(f64::from(power))),
            1 => (select(&[Less, LessOrEqual][..]), inner.clone(), inner.clone(), inner).prop_map(|(f, a, b, c)| a.with(f, 0.123).select(b, c)),
        ]
    })
}

impl fmt::Display for Expr {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.fold(|expr, parts: &[String]| match *expr.node() {
            Node::Number(number) => format!("({number:?})"),
            Node::Var(_) => "phi".into(),
            Node::Call(Neg, _) => format!("(-{})", parts[0]),
            Node::Call(function, _) if function.symbol().starts_with(char::is_alphabetic) => {
                format!("{}({})", function.symbol(), parts.join(", "))
            }
            Node::Call(function, _) => format!("({})", parts.join(function.symbol())),
        }))
    }
}

#[test]
fn printing_and_parsing_are_inverse() {
    for_any(300, any_formula(), |formula| {
        prop_assert_eq!(Program::new(&[in_phi(&formula.to_string())]), Program::new(&[formula]));
        Ok(())
    });
}

#[test]
fn derivatives_match_differences() {
    for_any(1000, (any_formula(), -2.0..2.0), |(formula, at): (Expr, f64)| {
        let slope = formula.derivative(Var::Value).at(at);
        let difference = (formula.at(at + 1e-6) - formula.at(at - 1e-6)) / 2e-6;
        prop_assert!(
            (slope - difference).abs() < 1e-6 * (1.0 + slope.abs()),
            "{formula} at {at}: {slope}, not {difference}"
        );
        Ok(())
    });
}

#[test]
fn compiled_formulas_match_the_graph() {
    for_any(300, (any_formula(), -2.0..2.0), |(formula, at): (Expr, f64)| {
        prop_assert!((formula.at_each(&[at; 300])[299] - formula.at(at)).abs() < 1e-12 * (1.0 + formula.at(at).abs()));
        Ok(())
    });
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, value) in [
        ("-phi^2", -9.0),
        ("2^3^2", 512.0),
        ("2**-1", 0.5),
        ("1 - phi - 1", -3.0),
        ("12 / phi / 2", 2.0),
        ("1 + 2*phi < 8", 1.0),
        ("(phi >= 3) + (phi > 3) + (phi != 3)", 1.0),
        ("if(phi == 3, eps, 7)", 0.5),
        ("mod(-phi, 2) + hypot(phi, 4) + clamp(phi, 0, 1) + log10(100)", 9.0),
        ("\u{2212}1e\u{2212}1 × 10 · Phi + COS(π)", -4.0),
        ("round(2.5) + round(phi + 0.5) + .5", 6.5),
    ] {
        assert_eq!(in_phi(text).at(3.0), value, "{text}");
    }
}

#[test]
fn each_noise_is_a_separate_draw() {
    assert_eq!(in_phi("noise - noise").variables(), [Var::Noise(0), Var::Noise(1)]);
}

#[test]
fn faults_are_named_and_located() {
    for (text, culprit, cause) in [
        ("2 phi", "phi", "operator is missing"),
        ("0,5*phi", ",", "decimal comma"),
        ("sin(0,5)", ",", "decimal comma"),
        ("tanh(phi", "", "`)` is missing"),
        ("phi)", ")", "closes nothing"),
        ("epss*2", "epss", "did you mean `eps`"),
        ("tahn(phi)", "tahn", "did you mean `tanh`"),
        ("x + 1", "x", "no meaning here"),
        ("0 < phi < 1", "<", "do not chain"),
        ("phi²", "²", "`^2`"),
        ("1.2.3", "1.2.3", "not a number"),
        ("atan2(phi)", "atan2", "takes 2"),
        ("", "", "ends where"),
    ] {
        let error = parse(text, &names()).unwrap_err();
        assert!(error.message.contains(cause), "{text}: {}", error.message);
        assert_eq!(&text[error.span], culprit, "{text}");
    }
}

#[test]
fn long_formulas_work_and_excessive_ones_are_refused() {
    let long = in_phi(&("phi*".repeat(20_000) + "1"));
    assert_eq!(long.derivative(Var::Value).derivative(Var::Value).at(1.0), 20_000.0 * 19_999.0);
    for (text, cause) in [
        ("(".repeat(5000), "nested too deeply"),
        ("-".repeat(5000), "nested too deeply"),
        ("1+".repeat(60_000), "the limit is"),
    ] {
        assert!(parse(&text, &names()).unwrap_err().message.contains(cause));
    }
}
