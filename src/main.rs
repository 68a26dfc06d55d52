//! The `lasthop` command.

fn main() -> std::process::ExitCode {
    lasthop::main()
}
