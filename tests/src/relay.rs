//! A TCP relay whose connections can be made to go silent, as behind a dead router.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::TcpStream;
use tokio::sync::watch;

pub struct Relay {
    pub address: SocketAddr,
    /// Where new connections go; with `None` they are accepted and never answered.
    target: Arc<watch::Sender<Option<SocketAddr>>>,
}

impl Relay {
    pub async fn to(target: SocketAddr) -> Self {
        let (listener, address) = crate::listener().await;
        let relay = Self { address, target: Arc::new(watch::Sender::new(Some(target))) };
        let targets = relay.target.clone();
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                let mut targets = targets.subscribe();
                let target = *targets.borrow_and_update();
                tokio::spawn(async move {
                    let mut _open = None;
                    if let Some(target) = target {
                        let Ok(far) = TcpStream::connect(target).await else { return };
                        let far = _open.insert(far);
                        let _ = (near.set_nodelay(true), far.set_nodelay(true));
                        tokio::select! {
                            biased;
                            _ = targets.wait_for(Option::is_none) => {}
                            _ = tokio::io::copy_bidirectional(&mut near, far) => return,
                        }
                    }
                    let _ = tokio::io::copy(&mut near, &mut tokio::io::sink()).await;
                });
            }
        });
        relay
    }

    /// Every open connection stays open, and never carries another byte.
    pub fn silence(&self) {
        self.target.send_replace(None);
    }

    /// New connections go there.
    pub fn aim_at(&self, target: SocketAddr) {
        self.target.send_replace(Some(target));
    }
}
