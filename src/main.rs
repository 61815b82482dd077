fn main() -> std::process::ExitCode {
    slotq::cli::main()
}
