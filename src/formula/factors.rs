//! Takes a formula apart into factors.

use super::{Expr, Function::*, Var, expr::Node};

/// Factors in x, in y, in z and in t.
pub(crate) type Product = [Expr; 4];

const VARIABLES: [Var; 4] = [Var::Position(0), Var::Position(1), Var::Position(2), Var::Time];

/// A number times a formula. In SI units, derivatives bring powers of `h` that only fit f32 together with their
/// coefficients, so the host multiplies those first.
#[derive(Clone, Debug)]
pub(crate) struct Scaled(pub f64, pub Expr);

impl From<Scaled> for Expr {
    fn from(Scaled(scale, rest): Scaled) -> Self {
        if scale == -1.0 { -rest } else { scale * rest }
    }
}

impl Expr {
    /// As [`Self::substitute`], but the replacements' factors are carried outwards as far as they can be.
    pub fn with_scaled(&self, mut replacement: impl FnMut(Var) -> Option<Scaled>) -> Scaled {
        // With each part goes whether it holds a replacement. The others stay as they are written.
        let visit = |expr: &Expr, parts: &[(Scaled, bool)]| {
            let Node::Call(function, _) = *expr.node() else {
                let own = expr.number().map_or(Scaled(1.0, expr.clone()), |number| Scaled(number, 1.0.into()));
                return expr.var().and_then(&mut replacement).map_or((own, false), |scaled| (scaled, true));
            };
            if !parts.iter().any(|part| part.1) {
                return (Scaled(1.0, expr.clone()), false);
            }
            let [Scaled(a, x), Scaled(b, y)] = [&parts[0].0, &parts[parts.len() - 1].0];
            let whole = |index: usize| Expr::from(parts[index].0.clone());
            let power = y.number().map(|one| b * one).filter(|&power| a.powf(power).is_normal());
            let scaled = match function {
                Neg => Scaled(-a, x.clone()),
                Mul => Scaled(a * b, x * y),
                Div => Scaled(a / b, x / y),
                Add | Sub if a.abs() == b.abs() => {
                    Scaled(*a, if (a == b) == (function == Add) { x + y } else { x - y })
                }
                Add | Sub if parts[0].1 && parts[1].1 && *a != 0.0 => {
                    Scaled(*a, Expr::call(function, [x.clone(), b / a * y]))
                }
                Add => Scaled(1.0, whole(0) + whole(1)),
                Sub => Scaled(1.0, whole(0) - whole(1)),
                Pow if let Some(power) = power => Scaled(a.powf(power), x.pow(power)),
                Sqrt if *a > 0.0 => Scaled(a.sqrt(), x.apply(Sqrt)),
                If if *b == 0.0 && *a != 0.0 => Scaled(parts[1].0.0, x.select(&parts[1].0.1, 0.0)),
                _ => Scaled(1.0, Expr::call(function, (0..parts.len()).map(whole).collect::<Vec<_>>())),
            };
            (scaled, true)
        };
        self.fold(visit).0
    }

    /// The formula as a sum of numbers times other formulas. It looks through sums, and through products and quotients
    /// with a number.
    pub fn summands(&self) -> Vec<Scaled> {
        /// Shared parts could make a short formula a sum of very many terms.
        const MOST_STEPS: usize = 4096;
        let mut terms = Vec::new();
        let mut open = vec![Scaled(1.0, self.clone())];
        for step in 0.. {
            let Some(Scaled(scale, expr)) = open.pop() else { break };
            let part = |index: usize, factor: f64| Scaled(scale * factor, expr.arguments()[index].clone());
            let number = |index: usize| expr.arguments()[index].number();
            match *expr.node() {
                _ if step > MOST_STEPS => terms.push(Scaled(scale, expr)),
                Node::Number(0.0) => (),
                Node::Call(Add, _) => open.extend([part(1, 1.0), part(0, 1.0)]),
                Node::Call(Sub, _) => open.extend([part(1, -1.0), part(0, 1.0)]),
                Node::Call(Neg, _) => open.push(part(0, -1.0)),
                Node::Call(Mul, _) if let Some(factor) = number(0) => open.push(part(1, factor)),
                Node::Call(Mul, _) if let Some(factor) = number(1) => open.push(part(0, factor)),
                Node::Call(Div, _) if let Some(divisor) = number(1) => open.push(part(0, divisor.recip())),
                _ => terms.push(Scaled(scale, expr)),
            }
        }
        terms
    }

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
