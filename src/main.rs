//! The `lasthop` command.

/// It keeps freed pages, which the system's allocator hands back and faults in again for each connection.
/// Its version 2 touches a third less memory than version 3 when a capture is read.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    lasthop::main()
}
