//! Takes a formula apart into factors.

use super::{Expr, Function::*, Var, expr::Node};

/// Factors in x, in y, in z and in t.
pub(crate) type Product = [Expr; 4];

const VARIABLES: [Var; 4] = [Var::Position(0), Var::Position(1), Var::Position(2), Var::Time];

impl Expr {
    /// The formula without the terms that a constant of 0 has switched off.
    pub fn without_zeros(&self) -> Expr {
        self.fold(|expr, parts: &[Expr]| match *expr.node() {
            Node::Call(Mul, _) => &parts[0] * &parts[1],
            Node::Call(Add, _) => &parts[0] + &parts[1],
            Node::Call(function, _) => Expr::call(function, parts),
            _ => expr.clone(),
        })
    }

    /// The formula's coefficients as a polynomial in `var`, from the constant up. It must be written like one.
    pub fn polynomial_in(&self, var: Var) -> Vec<Expr> {
        self.fold(|expr, parts: &[Vec<Expr>]| {
            let term = |part: usize, power: usize| parts[part].get(power).cloned().unwrap_or(0.0.into());
            let powers = 0..parts.iter().map(Vec::len).max().unwrap_or(1);
            match *expr.node() {
                Node::Var(found) if found == var => vec![0.0.into(), 1.0.into()],
                _ if powers.len() == 1 => vec![expr.clone()],
                Node::Call(Add, _) => powers.map(|power| term(0, power) + term(1, power)).collect(),
                Node::Call(Sub, _) => powers.map(|power| term(0, power) - term(1, power)).collect(),
                Node::Call(Neg, _) => powers.map(|power| -term(0, power)).collect(),
                Node::Call(Div, _) if parts[1].len() == 1 => powers.map(|power| term(0, power) / term(1, 0)).collect(),
                Node::Call(Mul, _) => {
                    let product = |power: usize| (0..=power).map(|first| term(0, first) * term(1, power - first)).sum();
                    (0..parts[0].len() + parts[1].len() - 1).map(product).collect()
                }
                _ => unreachable!("{var:?} stands within a function"),
            }
        })
    }

    /// The formula as a number times the rest. It looks through products, quotients and signs.
    pub fn split_scale(&self) -> (f64, Expr) {
        self.fold(|expr, parts: &[(f64, Expr)]| match *expr.node() {
            Node::Number(number) => (number, 1.0.into()),
            Node::Call(Neg, _) => (-parts[0].0, parts[0].1.clone()),
            Node::Call(Mul, _) => (parts[0].0 * parts[1].0, &parts[0].1 * &parts[1].1),
            Node::Call(Div, _) => (parts[0].0 / parts[1].0, &parts[0].1 / &parts[1].1),
            _ => (1.0, expr.clone()),
        })
    }

    /// A formula in the place and the time as a sum of at most `most` products, if it is written like one.
    pub fn separated(&self, most: usize) -> Option<Vec<Product>> {
        let alone = |factor: &Expr, slot: usize| -> Product {
            std::array::from_fn(|other| if other == slot { factor.clone() } else { 1.0.into() })
        };
        let times =
            |one: &Product, other: &Product| -> Product { std::array::from_fn(|slot| &one[slot] * &other[slot]) };
        let negated =
            |terms: &[Product]| terms.iter().map(|term| times(term, &alone(&(-1.0).into(), 3))).collect::<Vec<_>>();

        // With each part goes a bit for each of the variables in it.
        let whole = self.fold(|expr, parts: &[Option<(u8, Vec<Product>)>]| {
            let parts: Vec<&(u8, Vec<Product>)> = parts.iter().map(Option::as_ref).collect::<Option<_>>()?;
            let used = match expr.var() {
                Some(var) => 1 << VARIABLES.iter().position(|known| *known == var)?,
                None => parts.iter().fold(0, |used, part| used | part.0),
            };
            let terms = match expr.node() {
                _ if used.count_ones() <= 1 => vec![alone(expr, used.trailing_zeros().min(3) as usize)],
                Node::Call(Add, _) => [&parts[0].1[..], &parts[1].1].concat(),
                Node::Call(Sub, _) => [parts[0].1.clone(), negated(&parts[1].1)].concat(),
                Node::Call(Neg, _) => negated(&parts[0].1),
                Node::Call(Mul, _) => {
                    parts[0].1.iter().flat_map(|one| parts[1].1.iter().map(|other| times(one, other))).collect()
                }
                Node::Call(Div, _) if let [divisor] = &parts[1].1[..] => {
                    parts[0].1.iter().map(|term| times(term, &divisor.each_ref().map(|factor| 1.0 / factor))).collect()
                }
                _ => return None,
            };
            (terms.len() <= most).then_some((used, terms))
        });
        whole.map(|whole| whole.1)
    }
}
