//! Relays a WebSocket's bytes. It follows the frames only so that it can put a close frame between two of them.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use http::StatusCode;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use partywall_checkpoint::{Direction, Rebuff};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::flow::Flow;

const BUFFER: usize = 8 << 10;
/// How long the application may go on after the caller has stopped sending.
const LAST_WORD: Duration = Duration::from_secs(5);
/// How long the end of a frame is waited for, and then the caller's own close.
const CLOSING: Duration = Duration::from_secs(1);
/// A frame with more left than this is not finished, and the connection just ends.
const REST_LIMIT: u64 = 64 << 10;

/// Where in its frames a stream is.
#[derive(Default)]
struct Framing {
    /// The part of a frame's header that has been seen.
    header: Vec<u8>,
    payload_left: u64,
}

impl Framing {
    fn is_between_frames(&self) -> bool {
        self.header.is_empty() && self.payload_left == 0
    }

    /// How many bytes surely belong to the frame that has begun.
    fn lacks(&self) -> u64 {
        self.payload_left.max((!self.header.is_empty()).into())
    }

    fn pass(&mut self, mut bytes: &[u8]) {
        while let Some(first) = bytes.first() {
            let skipped = self.payload_left.min(bytes.len() as u64);
            self.payload_left -= skipped;
            if skipped == 0 {
                self.header.push(*first);
                if let Some(length) = self.payload_length() {
                    self.header.clear();
                    self.payload_left = length;
                }
            }
            bytes.advance(skipped.max(1) as usize);
        }
    }

    /// `None` until the header is whole.
    fn payload_length(&self) -> Option<u64> {
        let [_, second, rest @ ..] = self.header.as_slice() else { return None };
        let digits = match second & 0x7f {
            126 => 2,
            127 => 8,
            _ => 0,
        };
        let (digits, mask) = rest.split_at_checked(digits)?;
        let length = if digits.is_empty() {
            (second & 0x7f).into()
        } else {
            digits.iter().fold(0, |length, digit| length << 8 | u64::from(*digit))
        };
        (mask.len() == if second & 0x80 == 0 { 0 } else { 4 }).then_some(length)
    }
}

/// One direction. Its state is all here, so that relaying can be dropped at any point.
struct Half<R, W> {
    from: R,
    to: W,
    direction: Direction,
    /// Read, and not yet written.
    buffer: BytesMut,
    /// Of what has been written.
    framing: Framing,
}

impl<R: AsyncRead + Unpin, W: AsyncWrite + Unpin> Half<R, W> {
    fn new(from: R, to: W, direction: Direction) -> Self {
        Self { from, to, direction, buffer: BytesMut::new(), framing: Framing::default() }
    }

    /// Reads if there is nothing to write, and says how much. `None` at the end.
    async fn fill(&mut self) -> Option<usize> {
        if !self.buffer.is_empty() {
            return Some(0);
        }
        self.buffer.reserve(BUFFER);
        self.from.read_buf(&mut self.buffer).await.ok().filter(|read| *read > 0)
    }

    async fn write(&mut self, limit: u64) -> Option<()> {
        let bytes = self.buffer.get(..limit.min(self.buffer.len() as u64) as usize)?;
        let written = self.to.write(bytes).await.ok().filter(|written| *written > 0)?;
        self.framing.pass(&self.buffer.split_to(written));
        Some(())
    }

    async fn relay(&mut self, flow: &Arc<Flow>) -> Option<()> {
        loop {
            let read = self.fill().await?;
            if !flow.pay(self.direction, read).await {
                return std::future::pending().await;
            }
            self.write(u64::MAX).await?;
        }
    }

    /// Nothing more of the caller's reaches the application, not even the end of a frame.
    async fn close(&mut self, cause: &Rebuff) -> Option<()> {
        while self.direction == Direction::Response && (1..=REST_LIMIT).contains(&self.framing.lacks()) {
            self.fill().await?;
            self.write(self.framing.lacks()).await?;
        }
        if self.framing.is_between_frames() {
            self.to.write_all(&close_frame(cause, self.direction == Direction::Request)).await.ok()?;
        }
        self.to.shutdown().await.ok()
    }
}

/// 1008 is "policy violation", and 1013 "try again later".
fn close_frame(cause: &Rebuff, is_masked: bool) -> Vec<u8> {
    let code: u16 = if cause.status == StatusCode::SERVICE_UNAVAILABLE { 1013 } else { 1008 };
    let (reason, _) = cause.detail.split_at(cause.detail.floor_char_boundary(123));
    let mask = if is_masked { fastrand::u32(..).to_be_bytes().to_vec() } else { Vec::new() };
    let payload = code
        .to_be_bytes()
        .into_iter()
        .chain(reason.bytes())
        .zip(mask.iter().copied().cycle().chain(std::iter::repeat(0)));
    let header = [0x88, (reason.len() as u8 + 2) | if is_masked { 0x80 } else { 0 }];
    header.into_iter().chain(mask.iter().copied()).chain(payload.map(|(byte, key)| byte ^ key)).collect()
}

pub(crate) async fn tunnel(caller: OnUpgrade, application: OnUpgrade, flow: Arc<Flow>) {
    let Ok((caller, application)) = tokio::try_join!(caller, application) else { return };
    let ((from_caller, to_caller), (from_application, to_application)) =
        (tokio::io::split(TokioIo::new(caller)), tokio::io::split(TokioIo::new(application)));
    let (mut up, mut down) = (
        Half::new(from_caller, to_application, Direction::Request),
        Half::new(from_application, to_caller, Direction::Response),
    );
    let upwards = async {
        up.relay(&flow).await;
        let _ = up.to.shutdown().await;
        tokio::time::sleep(LAST_WORD).await;
    };
    tokio::select! {
        biased;
        () = flow.ended() => {}
        () = upwards => {}
        _ = down.relay(&flow) => {}
    }
    let cause = flow.cause().cloned();
    drop(flow);
    match cause {
        Some(cause) => {
            drop(tokio::time::timeout(2 * CLOSING, async { tokio::join!(down.close(&cause), up.close(&cause)) }).await)
        }
        None => drop(down.to.shutdown().await),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_followed_however_their_bytes_are_split() {
        let frames = [
            vec![0x81, 0],
            vec![0x81, 0x82, 1, 2, 3, 4, 0x81, 0x81],
            [&[0x82, 126, 1, 0][..], &[127; 256]].concat(),
            [&[0x82, 127, 0, 0, 0, 0, 0, 1, 0, 0][..], &[0; 65536]].concat(),
        ];
        for piece in [1, 2, 3, 7, 1000] {
            let mut framing = Framing::default();
            for frame in &frames {
                let between: Vec<_> = frame
                    .chunks(piece)
                    .map(|chunk| {
                        framing.pass(chunk);
                        framing.is_between_frames()
                    })
                    .collect();
                assert_eq!(between.iter().position(|between| *between), Some(between.len() - 1));
            }
        }
    }
}
