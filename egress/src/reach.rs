//! Which addresses a tenant's URLs may lead to.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;
use std::sync::LazyLock;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use url::{Host, Url};

use crate::Error;

/// A private destination that the provider opens to a tenant.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Endpoint {
    /// One host and port, whatever the host resolves to.
    Server(Host, u16),
    /// Every port of these addresses, under any name.
    Network(IpNet),
}

impl Endpoint {
    /// The server that a URL names.
    pub fn of(url: &Url) -> Option<Self> {
        // In a URL of a scheme such as `ldaps` the host is opaque text until it is parsed again.
        Some(Self::Server(Host::parse(url.host_str()?).ok()?, url.port_or_known_default()?))
    }
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let server = || {
            let (host, port) = text.rsplit_once(':')?;
            Some(Self::Server(Host::parse(host).ok()?, port.parse().ok()?))
        };
        text.parse().ok().map(Self::Network).or_else(server).ok_or("it is neither HOST:PORT nor a CIDR")
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Server(host, port) => write!(out, "{host}:{port}"),
            Self::Network(network) => network.fmt(out),
        }
    }
}

/// The limits on one tenant's URLs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Reach {
    pub listed: Vec<Endpoint>,
    /// The cluster's own networks, where they are not in a private range.
    pub cluster: Vec<IpNet>,
}

impl Reach {
    /// Whether the provider lists this URL's very host and port.
    pub fn lists(&self, url: &Url) -> bool {
        Endpoint::of(url).is_some_and(|endpoint| self.listed.contains(&endpoint))
    }

    /// Refuses what is out of reach whatever its name resolves to.
    pub fn check(&self, url: &Url) -> Result<(), Error> {
        let literal = match url.host() {
            _ if self.lists(url) => return Ok(()),
            Some(Host::Ipv4(address)) => Some(IpAddr::from(address)),
            Some(Host::Ipv6(address)) => Some(IpAddr::from(address)),
            _ => None,
        };
        if let Some(address) = literal.filter(|address| !self.allows(*address)) {
            return Err(Error::Private(address.to_string()));
        }
        if url.scheme() != "https" && !literal.is_some_and(|address| self.lists_network_of(address)) {
            return Err(Error::Unencrypted(url.origin().ascii_serialization()));
        }
        Ok(())
    }

    pub fn allows(&self, address: IpAddr) -> bool {
        self.lists_network_of(address)
            || (is_public(address) && !self.cluster.iter().any(|network| network.contains(&embedded(address))))
    }

    fn lists_network_of(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.listed.iter().any(|listed| matches!(listed, Endpoint::Network(network) if network.contains(&address)))
    }
}

/// The IPv4 address that a mapped or NAT64 address leads to, or else the address itself.
fn embedded(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) if matches!(v6.segments(), [0x64, 0xff9b, 0, 0, 0, 0, _, _]) => {
            Ipv4Addr::from_bits(v6.to_bits() as u32).into()
        }
        other => other.to_canonical(),
    }
}

fn is_public(address: IpAddr) -> bool {
    /// IANA's special-purpose ranges, all of IPv6 outside 2000::/3, and Azure's host agent.
    const RESERVED: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 168.63.129.16/32 169.254.0.0/16 \
        172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 \
        203.0.113.0/24 224.0.0.0/3 ::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 2002::/16 3fff::/20";
    static NETWORKS: LazyLock<Vec<IpNet>> =
        LazyLock::new(|| RESERVED.split_whitespace().filter_map(|network| network.parse().ok()).collect());
    !NETWORKS.iter().any(|network| network.contains(&embedded(address)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(reach: &Reach, address: &str) -> bool {
        reach.allows(address.parse().unwrap())
    }

    #[test]
    fn only_public_addresses_are_allowed_by_default() {
        let private = "127.0.0.1 127.9.9.9 0.0.0.0 10.96.0.1 172.31.255.255 192.168.1.1 169.254.169.254 100.100.100.200 \
            168.63.129.16 198.18.0.1 224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00:ec2::254 ff02::1 ::ffff:127.0.0.1 \
            ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1";
        for address in private.split_whitespace() {
            assert!(!allows(&Reach::default(), address), "{address}");
        }
        for address in ["1.1.1.1", "172.32.0.1", "2606:4700::1", "::ffff:1.1.1.1", "64:ff9b::101:101"] {
            assert!(allows(&Reach::default(), address), "{address}");
        }
    }

    #[test]
    fn the_provider_opens_networks_and_closes_the_clusters_public_ones() {
        let reach =
            Reach { listed: vec!["10.1.0.0/16".parse().unwrap()], cluster: vec!["34.118.224.0/20".parse().unwrap()] };
        assert!(allows(&reach, "10.1.2.3"));
        assert!(!allows(&reach, "10.2.0.1"));
        assert!(!allows(&reach, "34.118.224.1"));
        assert!(!allows(&reach, "::ffff:34.118.224.1"));
    }

    #[test]
    fn a_listed_server_is_one_host_and_one_port() {
        let reach =
            Reach { listed: vec!["Keys.Corp:443".parse().unwrap(), "[::1]:8080".parse().unwrap()], cluster: vec![] };
        let lists = |url: &str| reach.lists(&url.parse().unwrap());
        assert!(lists("https://keys.corp/jwks") && lists("http://[::1]:8080/"));
        assert!(!lists("https://keys.corp:8443/") && !lists("http://keys.corp/") && !lists("https://keys.corp@other/"));
        assert!("keys.corp".parse::<Endpoint>().is_err());
    }
}
