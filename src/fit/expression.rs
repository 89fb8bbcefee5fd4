//! Losses typed as text, evaluated with their first two derivatives.

use super::Penalty;
use crate::error::{Error, Result, require};
use crate::limits;

const MAX_LENGTH: usize = 2_000;

/// A function and its first two derivatives at a point.
type Jet = [f64; 3];

#[derive(Debug)]
enum Node {
    Number(f64),
    Size,
    Call(fn(f64) -> Jet, Box<Node>),
    Pair(fn(Jet, Jet) -> Jet, Box<Node>, Box<Node>),
}

#[derive(Debug)]
pub(crate) struct Expression {
    text: String,
    root: Node,
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self> {
        require!(text.len() <= MAX_LENGTH, "a loss may have {MAX_LENGTH} characters; shorten it");
        let mut parser = Parser { text, rest: text, depth: 0 };
        let root = parser.sum()?;
        if !parser.rest.trim().is_empty() {
            return Err(parser.error("expected an operator; write products with *, as in 2*e"));
        }
        Ok(Self { text: text.trim().to_owned(), root })
    }
}

impl Penalty for Expression {
    fn value(&self, size: f64) -> f64 {
        self.root.at(size)[0]
    }

    fn derivatives(&self, size: f64) -> (f64, f64) {
        // Just right of zero, where forms such as sqrt(e^2) have their limit.
        let [_, first, second] = self.root.at(size.max(1e-60));
        (first, second)
    }

    fn describe(&self) -> String {
        self.text.clone()
    }
}

impl Node {
    fn at(&self, size: f64) -> Jet {
        match self {
            Self::Number(value) => [*value, 0.0, 0.0],
            Self::Size => [size, 1.0, 0.0],
            Self::Call(function, argument) => chain(function, argument.at(size)),
            Self::Pair(operator, left, right) => operator(left.at(size), right.at(size)),
        }
    }

    fn pair(operator: fn(Jet, Jet) -> Jet, left: Self, right: Self) -> Self {
        Self::Pair(operator, Box::new(left), Box::new(right))
    }
}

fn chain(function: impl Fn(f64) -> Jet, [x, dx, ddx]: Jet) -> Jet {
    let [f, df, ddf] = function(x);
    // A constant stays constant where the function's own slope is infinite.
    if dx == 0.0 && ddx == 0.0 { [f, 0.0, 0.0] } else { [f, df * dx, ddf * dx * dx + df * ddx] }
}

fn add(a: Jet, b: Jet) -> Jet {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

fn subtract(a: Jet, b: Jet) -> Jet {
    add(a, b.map(|x| -x))
}

fn multiply(a: Jet, b: Jet) -> Jet {
    [a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2.0 * a[1] * b[1] + a[0] * b[2]]
}

fn divide(a: Jet, b: Jet) -> Jet {
    multiply(a, chain(|x| [1.0 / x, -1.0 / (x * x), 2.0 / (x * x * x)], b))
}

fn power(base: Jet, exponent: Jet) -> Jet {
    match exponent {
        [1.0, 0.0, 0.0] => base,
        [2.0, 0.0, 0.0] => multiply(base, base),
        [n, 0.0, 0.0] => {
            chain(|x| [x.powf(n), n * x.powf(n - 1.0), n * (n - 1.0) * x.powf(n - 2.0)], base)
        }
        _ => chain(exp, multiply(exponent, chain(log, base))),
    }
}

fn exp(x: f64) -> Jet {
    [x.exp(); 3]
}

fn log(x: f64) -> Jet {
    [x.ln(), 1.0 / x, -1.0 / (x * x)]
}

fn function(name: &str) -> Option<fn(f64) -> Jet> {
    Some(match name {
        "exp" => exp,
        "log" | "ln" => log,
        "expm1" => |x| [x.exp_m1(), x.exp(), x.exp()],
        "log1p" => |x| [x.ln_1p(), 1.0 / (1.0 + x), -(1.0 + x).powi(-2)],
        "sqrt" => |x| [x.sqrt(), 0.5 / x.sqrt(), -0.25 / (x * x.sqrt())],
        "abs" => |x| [x.abs(), x.signum(), 0.0],
        "cosh" => |x| [x.cosh(), x.sinh(), x.cosh()],
        "sinh" => |x| [x.sinh(), x.cosh(), x.sinh()],
        _ => return None,
    })
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn error(&self, cause: &str) -> Error {
        let column = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        Error::Input(format!("in the loss '{}', at character {column}: {cause}", self.text))
    }

    fn eat(&mut self, symbol: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.error(&format!("expected '{symbol}'"))) }
    }

    fn take(&mut self, length: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(length);
        taken
    }

    fn sum(&mut self) -> Result<Node> {
        self.series([("+", add), ("-", subtract)], |parser| {
            parser.series([("*", multiply), ("/", divide)], Self::signed)
        })
    }

    #[expect(clippy::type_complexity, reason = "a symbol beside its operator")]
    fn series(
        &mut self,
        operators: [(&str, fn(Jet, Jet) -> Jet); 2],
        operand: fn(&mut Self) -> Result<Node>,
    ) -> Result<Node> {
        let mut node = operand(self)?;
        while let Some((_, operator)) = operators.into_iter().find(|(symbol, _)| self.eat(symbol)) {
            node = Node::pair(operator, node, operand(self)?);
        }
        Ok(node)
    }

    /// A sign binds less tightly than a power, and powers group to the right.
    fn signed(&mut self) -> Result<Node> {
        self.depth += 1;
        if self.depth > limits::NESTING {
            return Err(self.error(&format!("nested more than {} deep", limits::NESTING)));
        }
        let node = if self.eat("-") {
            Node::pair(subtract, Node::Number(0.0), self.signed()?)
        } else if self.eat("+") {
            self.signed()?
        } else {
            let base = self.atom()?;
            match self.eat("^") || self.eat("**") {
                true => Node::pair(power, base, self.signed()?),
                false => base,
            }
        };
        self.depth -= 1;
        Ok(node)
    }

    fn atom(&mut self) -> Result<Node> {
        if self.eat("(") {
            let inner = self.sum()?;
            return self.expect(")").map(|()| inner);
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            // The longest prefix that is a number, so that 1e-3 is one and 2e is not.
            let parse = |length| Some((length, self.rest.get(..length)?.parse().ok()?));
            let number = (1..=self.rest.len().min(40)).rev().find_map(parse);
            let (length, value) = number.ok_or_else(|| self.error("expected a number"))?;
            self.take(length);
            return Ok(Node::Number(value));
        }
        let length = self.rest.find(|c: char| !c.is_alphanumeric()).unwrap_or(self.rest.len());
        let unknown = self.error(
            "expected a number, e (the size of the error), or one of \
             exp, expm1, log, log1p, sqrt, abs, cosh, sinh, min and max",
        );
        match self.take(length) {
            "e" => Ok(Node::Size),
            name @ ("min" | "max") => {
                self.expect("(")?;
                let left = self.sum()?;
                self.expect(",")?;
                let right = self.sum()?;
                self.expect(")")?;
                // Jets compare by value and then by slope, which picks the branch to the right.
                let larger = |a: Jet, b: Jet| if a < b { b } else { a };
                let smaller = |a: Jet, b: Jet| if a < b { a } else { b };
                Ok(Node::pair(if name == "max" { larger } else { smaller }, left, right))
            }
            name => {
                let function = function(name).ok_or(unknown)?;
                self.expect("(")?;
                let argument = self.sum()?;
                self.expect(")").map(|()| Node::Call(function, Box::new(argument)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn precedence_and_numbers_are_those_of_mathematics() {
        for (text, at_two) in [
            ("-e^2", -4.0),
            ("2^e^3", 256.0),
            ("1e-3*e", 0.002),
            ("8/e/2 - 1 - 1", 0.0),
            ("e**-1 + max(e, 3)", 3.5),
        ] {
            let value = Expression::parse(text).unwrap().value(2.0);
            assert!((value - at_two).abs() < 1e-12, "{text} gave {value}");
        }
    }

    #[test]
    fn derivatives_are_exact() {
        let (first, second) = Expression::parse("e^3/(1+e)").unwrap().derivatives(1.0);
        assert_eq!((first, second), (1.25, 1.75));
    }
}
