//! Finds the most specific route for a request.
//!
//! Applications differ in whether letter case, escapes and a final slash matter. So the look-up ignores all three,
//! and a request is refused where they would decide between two routes.

use std::borrow::Cow;

use foldhash::HashMap;
use http::Method;
use partywall_engine::Text;
use smallvec::SmallVec;

use super::pattern::Piece;
use super::{Access, Path, Route, Service};
use crate::BadRequest;

/// A service with its routes indexed.
pub struct Router {
    service: Service,
    root: Node,
}

#[derive(Default)]
struct Node {
    /// By the segment in lower case.
    literals: HashMap<Text, Node>,
    variable: Option<Box<Node>>,
    /// The routes that end here, and those that take the rest from here.
    ends: Vec<usize>,
    rests: Vec<usize>,
}

/// How a route fits a request. The derived order puts the best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    /// From the left, text is more specific than a variable, and a variable than the rest.
    specificity: usize,
    slash_differs: bool,
    method: MethodFit,
    case_differs: bool,
    needlessly_escaped: bool,
    route: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum MethodFit {
    Listed,
    HeadAsGet,
    Any,
}

fn folded(segment: &str) -> Cow<'_, str> {
    if segment.bytes().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii()) {
        segment.to_lowercase().into()
    } else {
        segment.into()
    }
}

impl Router {
    pub fn new(service: Service) -> Self {
        let mut root = Node::default();
        for (number, route) in service.routes.iter().enumerate() {
            let mut node = &mut root;
            for piece in &route.path.pieces {
                node = match piece {
                    Piece::Literal(text) => node.literals.entry(folded(text).into()).or_default(),
                    Piece::Variable(_) => node.variable.get_or_insert_default(),
                    Piece::Rest(_) => node,
                };
            }
            match route.path.pieces.last() {
                Some(Piece::Rest(_)) => node.rests.push(number),
                _ => node.ends.push(number),
            }
        }
        Self { service, root }
    }

    pub fn service(&self) -> &Service {
        &self.service
    }

    pub(crate) fn find(&self, method: &Method, path: &Path<'_>) -> Result<Option<&Route>, BadRequest> {
        let mut fits = SmallVec::<[Fit; 4]>::new();
        let mut specificity = 0;
        self.root.visit(&path.segments, &mut |routes| {
            specificity += 1;
            fits.extend(routes.iter().filter_map(|route| self.fit(*route, specificity, method, path)));
        });
        fits.sort_unstable();

        let route = |fit: &Fit| self.service.routes.get(fit.route);
        // A stray slash must not make public what another route protects.
        if fits.iter().any(|fit| !fit.slash_differs) {
            fits.retain(|fit| !fit.slash_differs || route(fit).is_some_and(|route| route.access != Access::Public));
        }
        let found = match fits.as_slice() {
            [best, others @ ..] if best.case_differs || best.needlessly_escaped => {
                if others.iter().any(|other| other.specificity != best.specificity && !other.case_differs) {
                    return Err(BadRequest::Spelling);
                }
                route(best).filter(|_| !best.case_differs)
            }
            fits => fits.first().and_then(route),
        };
        if path.has_encoded_slash && !found.is_some_and(|route| route.encoded_slashes) {
            return Err(BadRequest::EncodedSlash);
        }
        Ok(found)
    }

    fn fit(&self, number: usize, specificity: usize, method: &Method, path: &Path<'_>) -> Option<Fit> {
        let route = self.service.routes.get(number)?;
        let method = match &route.methods {
            methods if methods.contains(method) => MethodFit::Listed,
            methods if method == Method::HEAD && methods.contains(&Method::GET) => MethodFit::HeadAsGet,
            methods if methods.is_empty() => MethodFit::Any,
            _ => return None,
        };
        let slash_differs = match route.path.pieces.last() {
            Some(Piece::Rest(_)) => path.segments.len() < route.path.pieces.len() && !path.ends_in_slash(),
            _ => route.path.as_str().ends_with('/') != path.ends_in_slash(),
        };
        let mut fit =
            Fit { specificity, slash_differs, method, case_differs: false, needlessly_escaped: false, route: number };
        for (piece, segment) in route.path.pieces.iter().zip(&path.segments) {
            if let Piece::Literal(text) = piece {
                fit.case_differs |= text != segment;
                fit.needlessly_escaped |=
                    matches!(segment, Cow::Owned(_)) && text.bytes().all(|byte| byte.is_ascii_graphic());
            }
        }
        Some(fit)
    }
}

impl Node {
    /// Calls `found` with each group of routes whose pattern matches, the most specific first.
    fn visit(&self, segments: &[Cow<'_, str>], found: &mut impl FnMut(&[usize])) {
        match segments.split_first() {
            None => found(&self.ends),
            Some((segment, rest)) => {
                let literal = (!self.literals.is_empty()).then(|| self.literals.get(&*folded(segment))).flatten();
                for next in literal.into_iter().chain(self.variable.as_deref()) {
                    next.visit(rest, found);
                }
            }
        }
        found(&self.rests);
    }
}
