//! A body on its way through, which is paid for, and is cut when its flow ends.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures::future::BoxFuture;
use http::Version;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;
use partywall_checkpoint::Direction;

use crate::flow::{Flow, Lookout};
use crate::headers;

pub(crate) type Error = Box<dyn std::error::Error + Send + Sync>;

pub(crate) struct Guarded {
    /// `None` once it is over, or if it was empty.
    inner: Option<(Incoming, Lookout)>,
    direction: Direction,
    has_begun: bool,
    /// A frame that waits to be paid for.
    paying: Option<(Bytes, BoxFuture<'static, bool>)>,
}

impl Guarded {
    pub fn new(body: Incoming, flow: &Arc<Flow>, direction: Direction) -> Self {
        let inner = (!body.is_end_stream()).then(|| (body, Lookout::new(flow.clone())));
        Self { inner, direction, has_begun: false, paying: None }
    }

    pub fn empty() -> Self {
        Self { inner: None, direction: Direction::Request, has_begun: false, paying: None }
    }

    /// A gRPC call gets a status. All else gets an error, which resets an HTTP/2 stream or an HTTP/1 connection.
    fn cut(&mut self) -> Option<Result<Frame<Bytes>, Error>> {
        let (_, Lookout { flow, .. }) = self.inner.take()?;
        let (cause, is_response) = (flow.cause()?, self.direction == Direction::Response);
        self.paying = None;
        if is_response && flow.original.version == Version::HTTP_2 && headers::is_grpc(&flow.original.headers) {
            return Some(Ok(Frame::trailers(cause.grpc_status())));
        }
        if is_response && flow.original.version < Version::HTTP_2 {
            flow.connection.activity.resets.store(true, Ordering::Relaxed);
        }
        Some(Err(cause.detail.clone().into()))
    }
}

impl Body for Guarded {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let this = &mut *self;
        loop {
            let Some((body, lookout)) = &mut this.inner else { return Poll::Ready(None) };
            if lookout.flow.cause().is_some() {
                return Poll::Ready(this.cut());
            }
            if let Some((_, payment)) = &mut this.paying {
                match ready!(payment.as_mut().poll(cx)) {
                    true => return Poll::Ready(this.paying.take().map(|(data, _)| Ok(Frame::data(data)))),
                    false => continue,
                }
            }
            let polled = Pin::new(body).poll_frame(cx);
            // A body that comes whole in its first frame needs no watch.
            let goes_on = polled.is_pending()
                || (std::mem::replace(&mut this.has_begun, true) && matches!(polled, Poll::Ready(Some(_))));
            if goes_on && lookout.poll_ended(cx).is_ready() {
                continue;
            }
            let mut frame = match ready!(polled) {
                Some(frame) => frame?,
                None => return Poll::Ready(None),
            };
            if let Some(data) = frame.data_ref().filter(|_| lookout.flow.counts(this.direction)) {
                let (flow, direction, bytes) = (lookout.flow.clone(), this.direction, data.len());
                this.paying = Some((data.clone(), Box::pin(async move { flow.pay(direction, bytes).await })));
                continue;
            }
            frame.trailers_mut().filter(|_| this.direction == Direction::Request).map(headers::remove_ours);
            return Poll::Ready(Some(Ok(frame)));
        }
    }

    fn is_end_stream(&self) -> bool {
        self.paying.is_none() && self.inner.as_ref().is_none_or(|(body, _)| body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.as_ref().map_or(SizeHint::with_exact(0), |(body, _)| body.size_hint())
    }
}
