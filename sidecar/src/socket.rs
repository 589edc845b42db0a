//! Sockets that let an early answer through.
//!
//! An application may answer an upload without reading it, and close. TCP then resets the sender, who may never read
//! the answer. The sidecar is on both ends of this: as the application's client, and as the caller's server.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use smallvec::SmallVec;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep};

use crate::activity::Activity;

const SHORT: usize = 2048;
const LINGER_IDLE: Duration = Duration::from_millis(500);
const LINGER_LIMIT: Duration = Duration::from_secs(10);

/// A short message is put together and sent plainly, which costs the kernel less than gathering it.
#[inline]
fn write_slices(stream: &mut TcpStream, cx: &mut Context<'_>, slices: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
    match slices {
        [only] => Pin::new(stream).poll_write(cx, only),
        _ if slices.iter().map(|slice| slice.len()).sum::<usize>() <= SHORT => {
            let mut whole = SmallVec::<[u8; SHORT]>::new();
            slices.iter().for_each(|slice| whole.extend_from_slice(slice));
            Pin::new(stream).poll_write(cx, &whole)
        }
        _ => Pin::new(stream).poll_write_vectored(cx, slices),
    }
}

/// A connection from a caller. Before it closes, it reads and drops what the caller is still sending.
pub(crate) struct Lingering {
    stream: TcpStream,
    /// The end of the current pause in the caller's sending, and the end of all patience.
    closing: Option<(Pin<Box<Sleep>>, Instant)>,
    activity: Arc<Activity>,
}

impl Lingering {
    pub fn new(stream: TcpStream, activity: Arc<Activity>) -> Self {
        Self { stream, closing: None, activity }
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if self.activity.resets.load(Ordering::Relaxed) {
            let _ = self.stream.set_zero_linger();
        }
    }
}

impl AsyncRead for Lingering {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        self.activity.read(buffer.filled());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Lingering {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        write_slices(&mut self.stream, cx, slices).map_ok(|written| {
            self.activity.wrote();
            written
        })
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, closing, .. } = self.get_mut();
        if closing.is_none() {
            ready!(Pin::new(&mut *stream).poll_shutdown(cx))?;
        }
        let (pause, end) =
            closing.get_or_insert_with(|| (Box::pin(tokio::time::sleep(LINGER_IDLE)), Instant::now() + LINGER_LIMIT));
        let mut scratch = [std::mem::MaybeUninit::uninit(); 16 << 10];
        loop {
            let mut buffer = ReadBuf::uninit(&mut scratch);
            match Pin::new(&mut *stream).poll_read(cx, &mut buffer) {
                Poll::Pending => return pause.as_mut().poll(cx).map(Ok),
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() && Instant::now() < *end => {
                    pause.as_mut().reset(Instant::now() + LINGER_IDLE);
                }
                Poll::Ready(_) => return Poll::Ready(Ok(())),
            }
        }
    }
}

/// A connection to the application. Once that stops reading, writes are dropped in place of failing, so that whatever
/// it has answered is still read. If it has not answered, reading fails.
pub(crate) struct Forgiving(pub TcpStream);

fn forgive(written: io::Result<usize>, length: usize) -> io::Result<usize> {
    match written {
        Err(error) if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => Ok(length),
        other => other,
    }
}

impl AsyncRead for Forgiving {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Forgiving {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes).map(|written| forgive(written, bytes.len()))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let length = slices.iter().map(|slice| slice.len()).sum();
        write_slices(&mut self.0, cx, slices).map(|written| forgive(written, length))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
