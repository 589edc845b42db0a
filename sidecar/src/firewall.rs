//! The nftables rules that send all of a pod's inbound TCP through the sidecar.
//!
//! They name no protected port. The sidecar closes the ports that its policy does not list, so a change to a
//! ProtectedService needs no new pod.

use std::io::Write;
use std::process::{Command, Stdio};

use partywall_wire::pod::{ADMIN_PORT, REDIRECT_PORT};

/// One transaction, for IPv4 and IPv6, that replaces whatever an earlier one left.
pub fn rules(open_udp_ports: &[u16]) -> String {
    let udp: String = open_udp_ports.iter().map(|port| format!("\n    udp dport {port} accept")).collect();
    format!(
        "table inet partywall
delete table inet partywall
table inet partywall {{
  chain redirect-inbound {{
    type nat hook prerouting priority dstnat; policy accept;
    tcp dport != {ADMIN_PORT} redirect to :{REDIRECT_PORT}
  }}
  chain close-the-rest {{
    type filter hook input priority filter; policy drop;
    iif lo accept
    ct state established,related accept
    meta l4proto {{ 1, 58 }} accept comment \"ICMP and ICMPv6\"
    tcp dport {{ {REDIRECT_PORT}, {ADMIN_PORT} }} accept{udp}
  }}
}}
"
    )
}

/// Installs the rules in this network namespace, which needs `NET_ADMIN`.
pub fn install(rules: &str) -> std::io::Result<()> {
    let mut nft = Command::new("nft").args(["--file", "-"]).stdin(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    nft.stdin.take().map(|mut input| input.write_all(rules.as_bytes())).transpose()?;
    let output = nft.wait_with_output()?;
    if output.status.success() {
        Ok(())
    } else {
        Err(std::io::Error::other(String::from_utf8_lossy(&output.stderr).into_owned()))
    }
}
