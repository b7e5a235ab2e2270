//! Writes the man pages and shell completions under a package's `usr/share`.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/NAME"),
    (Shell::Zsh, "zsh/vendor-completions/_NAME"),
    (Shell::Fish, "fish/vendor_completions.d/NAME.fish"),
];

fn main() -> Result<()> {
    let share = PathBuf::from(env::args_os().nth(1).context("name the directory to write to")?);
    let programs = [
        (fairmac_daemon::command(), "8"),
        (fairmac_ctl::command(), "1"),
        (fairmac_lab::command(), "1"),
    ];
    for (command, section) in programs {
        let mut command = command.disable_help_subcommand(true);
        command.build();
        write_pages(&share.join(format!("man/man{section}")), &command, section)?;
        let name = command.get_name().to_owned();
        for (shell, path) in COMPLETIONS {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, &name, &mut script);
            write(&share.join(path.replace("NAME", &name)), &script)?;
        }
    }
    Ok(())
}

/// One page for the command, and one for each of its subcommands.
fn write_pages(directory: &Path, command: &Command, section: &str) -> Result<()> {
    let man = Man::new(command.clone())
        .section(section)
        .source(concat!("fairmac ", env!("CARGO_PKG_VERSION")));
    let mut page = Vec::new();
    man.render(&mut page)?;
    write(&directory.join(man.get_filename()), &page)?;
    let mut shown = command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set());
    shown.try_for_each(|subcommand| write_pages(directory, subcommand, section))
}

fn write(path: &Path, contents: &[u8]) -> Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(path, contents).with_context(|| format!("cannot write {}", path.display()))
}
