//! The command line, one file per command: parse, call the library, print.

mod check;
mod compare;
mod convert;
mod count;
mod demo;
mod export;
mod findings;
mod fit;
mod info;
mod instance;
mod opf;
mod options;
mod paper;
mod pf;
mod print;
mod report;
mod sample;
mod score;
mod security;
mod session;
mod stress;
mod sweep;
mod uc;
mod verify;

use std::ffi::OsString;

use clap::{Parser, Subcommand};

use crate::error::{Error, Result};
use session::{Answer, Session};

/// Conservative linear power flow approximations, and unit commitment that holds under AC.
///
/// CASE is a MATPOWER .m or .mat file, a PSS/E .raw or .rawx file, a pandapower or PowerModels .json
/// file, or a built-in name: case14, case24, case30, case118, paper30.
///
/// Exit codes: 0 success; 1 no solution, or a check failed; 2 bad input; 130 interrupted.
#[derive(Parser)]
#[command(name = "cbla", bin_name = "cbla", version, after_help = "Example:\n  cbla demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object instead of the summary
    #[arg(long, global = true, help_heading = "Every command")]
    json: bool,
    /// Threads to use [default: all cores]
    #[arg(long, global = true, value_name = "N", help_heading = "Every command", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Info(info::Args),
    Convert(convert::Args),
    Pf(pf::Args),
    Opf(opf::Args),
    Sample(sample::Args),
    Fit(fit::Args),
    Check(check::Args),
    Sweep(sweep::Args),
    Export(export::Args),
    Uc(uc::Args),
    Score(score::Args),
    Verify(verify::Args),
    Stress(stress::Args),
    Report(report::Args),
    Compare(compare::Args),
    Count(count::Args),
    Paper(paper::Args),
}

impl Command {
    fn run(&self, session: &Session) -> Result<Answer> {
        match self {
            Self::Demo(args) => args.run(session),
            Self::Info(args) => args.run(session),
            Self::Convert(args) => args.run(session),
            Self::Pf(args) => args.run(session),
            Self::Opf(args) => args.run(session),
            Self::Sample(args) => args.run(session),
            Self::Fit(args) => args.run(session),
            Self::Check(args) => args.run(session),
            Self::Sweep(args) => args.run(session),
            Self::Export(args) => args.run(session),
            Self::Uc(args) => args.run(session),
            Self::Score(args) => args.run(session),
            Self::Verify(args) => args.run(session),
            Self::Stress(args) => args.run(session),
            Self::Report(args) => args.run(session),
            Self::Compare(args) => args.run(session),
            Self::Count(args) => args.run(session),
            Self::Paper(args) => args.run(session),
        }
    }
}

/// Runs the `cbla` command, and returns its exit code. The first argument is the program's name.
/// It takes over Ctrl-C, so it is for a process that does nothing else.
#[doc(hidden)]
pub fn run_command(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = match Cli::try_parse_from(arguments) {
        Ok(cli) => cli,
        Err(error) => {
            // With no one left to read it, there is no one to tell.
            _ = error.print();
            return error.exit_code() as u8;
        }
    };
    let session = Session::new(cli.json);
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(cli.threads.map_or(0, usize::from))
        .stack_size(16 << 20)
        .build();
    let pool = pool.map_err(|error| {
        Error::Input(format!("the threads could not be started: {error}; lower --threads"))
    });
    session.finish(pool.and_then(|pool| pool.install(|| cli.command.run(&session))))
}
