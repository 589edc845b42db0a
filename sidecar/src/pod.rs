//! The sidecar's place in a pod: its sockets, and where each connection was meant to go.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use partywall_wire::pod::{ADMIN_PORT, PodPlan, REDIRECT_PORT};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};

use crate::{Destination, Listener, Upstream};

/// An injected sidecar's pod.
#[derive(Clone)]
pub struct Pod {
    pub plan: PodPlan,
    pub addresses: Vec<IpAddr>,
}

impl Pod {
    /// The listeners for requests, and the one for health, metrics and probes.
    pub fn listen(&self) -> io::Result<(Vec<Listener>, TcpListener)> {
        let listeners = match &self.plan.loopback_ports {
            None => vec![Listener { socket: listen_everywhere(REDIRECT_PORT)?, destination: Destination::Original }],
            // With the pod's address taken, an application that binds every address fails, and is not exposed.
            Some(ports) => {
                let sockets =
                    self.addresses.iter().flat_map(|address| ports.iter().map(|port| SocketAddr::new(*address, *port)));
                let listener = |socket: SocketAddr| {
                    let destination = Destination::Fixed(
                        Upstream::in_pod((Ipv4Addr::LOCALHOST, socket.port()).into())
                            .ok_or(io::ErrorKind::InvalidInput)?,
                    );
                    Ok(Listener { socket: listen(socket)?, destination })
                };
                sockets.map(listener).collect::<io::Result<_>>()?
            }
        };
        Ok((listeners, listen_everywhere(ADMIN_PORT)?))
    }

    /// Where the application is probed.
    pub(crate) fn application_address(&self) -> IpAddr {
        self.addresses
            .first()
            .copied()
            .filter(|_| self.plan.loopback_ports.is_none())
            .unwrap_or(Ipv4Addr::LOCALHOST.into())
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let bind = || {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        socket.listen(1024)?;
        TcpListener::from_std(socket.into())
    };
    bind().map_err(|cause| io::Error::new(cause.kind(), format!("cannot listen on {address}: {cause}")))
}

/// On both families, or on IPv4 alone if the kernel has no IPv6.
fn listen_everywhere(port: u16) -> io::Result<TcpListener> {
    listen((Ipv6Addr::UNSPECIFIED, port).into()).or_else(|_| listen((Ipv4Addr::UNSPECIFIED, port).into()))
}

/// Where a redirected connection was going, if that is a port of this pod's own. The sidecar connects to that very
/// address, so an application that listens on loopback alone stays out of reach.
pub(crate) fn original_destination(stream: &TcpStream) -> Option<SocketAddr> {
    let local = stream.local_addr().ok()?;
    let original = redirected_from(stream, local.ip().to_canonical().is_ipv4())?;
    let address = original.ip().to_canonical();
    // A neighbour can route any address to this pod. Only one of the pod's own can be bound.
    let ours = address == local.ip().to_canonical() || std::net::UdpSocket::bind((address, 0)).is_ok();
    (ours && !address.is_loopback() && !address.is_unspecified() && original.port() != local.port()).then_some(original)
}

#[cfg(target_os = "linux")]
fn redirected_from(stream: &TcpStream, ipv4: bool) -> Option<SocketAddr> {
    let socket = socket2::SockRef::from(stream);
    if ipv4 { socket.original_dst_v4() } else { socket.original_dst_v6() }.ok()?.as_socket()
}

#[cfg(not(target_os = "linux"))]
fn redirected_from(_: &TcpStream, _: bool) -> Option<SocketAddr> {
    None
}
