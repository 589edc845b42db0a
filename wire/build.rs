fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo:rerun-if-changed=proto");
    // Ordered maps, so that a part always encodes to the same bytes and digest.
    tonic_prost_build::configure()
        .btree_map(".")
        .bytes(".")
        .compile_fds(protox::compile(["distribution.proto", "services.proto"], ["proto"])?)?;
    Ok(())
}
