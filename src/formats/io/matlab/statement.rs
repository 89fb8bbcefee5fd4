//! Runs a case file's statements: assignments, MATPOWER's column names, and `if`.

use super::expression::Interpreter;
use super::lexer::{Kind, tokens};
use super::{Fault, Fields, Value, functions};

/// What a case file defines.
pub(crate) struct Defined {
    /// The function's name, if the file is one.
    pub name: Option<String>,
    pub fields: Fields,
}

/// A file that has been run, with its name and outputs if it is a function.
type Finished<'a> = (Interpreter<'a>, Option<String>, Vec<&'a str>);

fn execute(text: &str) -> Result<Finished<'_>, Fault> {
    let mut file = Interpreter::new(tokens(text)?, text.len());
    file.skip_separators();
    let (name, outputs) =
        if file.peek() == Kind::Name("function") { file.header()? } else { (None, vec!["mpc"]) };
    match file.block()? {
        Kind::End | Kind::Name("return") => {}
        Kind::Name("end" | "endfunction") => {
            file.skip_separators();
            if file.peek() != Kind::End {
                return file.unexpected("nothing after the function's end");
            }
        }
        _ => return file.unexpected("an 'if' before this 'else'"),
    }
    Ok((file, name, outputs))
}

/// What a function returns, or all that a script defines.
pub(crate) fn outputs(text: &str) -> Result<Vec<Value>, Fault> {
    let (file, name, outputs) = execute(text)?;
    let returned =
        file.variables.into_iter().filter(|own| name.is_none() || outputs.contains(&own.0));
    Ok(returned.map(|own| own.1).collect())
}

pub(crate) fn run(text: &str) -> Result<Defined, Fault> {
    let (file, name, outputs) = execute(text)?;
    // The first version of the format returns the matrices themselves.
    let field = |variable: &str| match outputs[..] {
        [structure] => Some(variable.strip_prefix(structure)?.strip_prefix('.')?.to_owned()),
        _ => outputs.contains(&variable).then(|| variable.to_owned()),
    };
    let fields = file
        .variables
        .into_iter()
        .filter_map(|(variable, value)| Some((field(variable)?, value)))
        .collect();
    Ok(Defined { name, fields })
}

impl<'a> Interpreter<'a> {
    fn skip_separators(&mut self) {
        while matches!(self.peek(), Kind::LineEnd | Kind::Symbol(";" | ",")) {
            self.advance();
        }
    }

    fn name(&mut self) -> Result<&'a str, Fault> {
        let Kind::Name(name) = self.peek() else { return self.unexpected("a name") };
        self.advance();
        Ok(name)
    }

    /// `a, b c] =`, after its opening bracket.
    fn targets(&mut self) -> Result<Vec<&'a str>, Fault> {
        let mut names = Vec::new();
        while !self.eat("]") {
            names.push(if self.eat("~") { "~" } else { self.name()? });
            self.eat(",");
        }
        self.expect("=").map(|()| names)
    }

    fn header(&mut self) -> Result<(Option<String>, Vec<&'a str>), Fault> {
        self.advance();
        let outputs = if self.eat("[") {
            self.targets()?
        } else {
            self.name().and_then(|name| self.expect("=").map(|()| vec![name]))?
        };
        let name = self.name()?.to_owned();
        if self.eat("(") {
            self.expect(")")?;
        }
        Ok((Some(name), outputs))
    }

    /// Runs statements up to a keyword that ends a block, and returns that keyword.
    fn block(&mut self) -> Result<Kind<'a>, Fault> {
        loop {
            self.skip_separators();
            match self.peek() {
                Kind::End
                | Kind::Name("end" | "endif" | "endfunction" | "else" | "elseif" | "return") => {
                    return Ok(self.advance());
                }
                Kind::Name("if") if self.nested(false, Self::conditional)? => {
                    return Ok(Kind::Name("return"));
                }
                Kind::Name("if") => {}
                _ => self.statement()?,
            }
            if !matches!(self.peek(), Kind::End | Kind::LineEnd | Kind::Symbol(";" | ",")) {
                return self.unexpected("the end of the statement");
            }
        }
    }

    /// Returns whether the branch taken ended in `return`.
    fn conditional(&mut self) -> Result<bool, Fault> {
        let (line, mut keyword, mut is_decided) = (self.line(), self.advance(), false);
        loop {
            let is_taken = match keyword {
                Kind::Name("if" | "elseif") if !is_decided => {
                    let condition = self.matrix_expression()?.values;
                    !condition.is_empty() && condition.iter().all(|&value| value != 0.0)
                }
                Kind::Name("elseif" | "else") => !is_decided,
                Kind::Name("return") => return Ok(true),
                Kind::End => return Err((line, "this 'if' has no 'end'; add it".into())),
                _ => return Ok(false),
            };
            is_decided |= is_taken;
            keyword = if is_taken { self.block()? } else { self.skip_branch() };
        }
    }

    /// Passes over a branch that is not taken, and returns the keyword that ends it.
    fn skip_branch(&mut self) -> Kind<'a> {
        let (mut blocks, mut brackets) = (0_usize, 0_usize);
        loop {
            match self.advance() {
                Kind::End => return Kind::End,
                Kind::Symbol("(" | "[" | "{") => brackets += 1,
                Kind::Symbol(")" | "]" | "}") => brackets = brackets.saturating_sub(1),
                _ if brackets > 0 => {}
                Kind::Name("if" | "for" | "while" | "switch" | "try") => blocks += 1,
                Kind::Name("end" | "endif") if blocks > 0 => blocks -= 1,
                keyword @ Kind::Name("end" | "endif" | "else" | "elseif") if blocks == 0 => {
                    return keyword;
                }
                _ => {}
            }
        }
    }

    fn statement(&mut self) -> Result<(), Fault> {
        let line = self.line();
        if self.eat("[") {
            let (names, function) = (self.targets()?, self.name()?);
            let numbers =
                functions::column_numbers(function).filter(|numbers| names.len() <= numbers.len());
            let numbers = numbers.ok_or_else(|| (line, functions::unsupported(function)))?;
            self.variables.extend(
                names.into_iter().zip(numbers.iter().map(|&number| Value::Number(number.into()))),
            );
            return Ok(());
        }
        let name = self.name()?;
        if name == "define_constants" {
            self.variables.extend(
                functions::all_constants()
                    .map(|(name, number)| (name, Value::Number(number.into()))),
            );
        } else if self.eat("=") {
            let value = self.expression()?;
            if self.variables.contains_key(format!("{name}.bus").as_str()) {
                return Err((
                    line,
                    format!("this replaces all of {name}; assign to its fields instead"),
                ));
            }
            self.variables.insert(name, value);
        } else if self.peek() == Kind::Symbol("(") && self.variables.contains_key(name) {
            self.assign_elements(name, line)?;
        } else {
            return Err((line, functions::unsupported(name)));
        }
        Ok(())
    }

    fn assign_elements(&mut self, name: &'a str, line: usize) -> Result<(), Fault> {
        let selection = self.selection(name)?;
        self.expect("=")?;
        let source = self.matrix_expression()?;
        let is_vector = |(rows, columns): (usize, usize)| rows == 1 || columns == 1;
        let fits = selection.shape == (source.rows, source.columns)
            || (is_vector(selection.shape)
                && is_vector((source.rows, source.columns))
                && selection.places.len() == source.values.len());
        if !fits && source.scalar().is_none() {
            return Err((
                line,
                "the two sides differ in size (deleting rows is not supported); make them agree"
                    .into(),
            ));
        }
        let values = match self.variables.get_mut(name) {
            Some(Value::Matrix(matrix)) => &mut matrix.values[..],
            Some(Value::Number(value)) => std::slice::from_mut(value),
            _ => &mut [],
        };
        selection
            .places
            .into_iter()
            .zip(source.values.iter().cycle())
            .for_each(|(place, &value)| values[place] = value);
        Ok(())
    }
}
