//! Pictures, in SVG. Each stands beside a table or has a text that says the same.

use std::collections::BTreeSet;

use maud::{Markup, html};

fn scaled(value: i64, most: i64, length: f64) -> f64 {
    (value as f64 / most.max(1) as f64 * length).clamp(0.0, length).round()
}

/// A bar of `used` out of `most`, with a mark where a reserve or a share begins.
pub(crate) fn gauge(used: i64, mark: Option<i64>, most: i64) -> Markup {
    html! {
        svg.gauge viewBox="0 0 600 14" preserveAspectRatio="none" role="img" aria-label={ (used) " of " (most) } {
            rect.track width="600" height="14" {}
            rect class=(if mark.is_some_and(|mark| used > mark) { "over" } else { "fill" }) width=(scaled(used, most, 600.0)) height="14" {}
            @if let Some(mark) = mark { rect.mark x=(scaled(mark, most, 598.0)) width="2" height="14" {} }
        }
    }
}

/// One column for each period, the oldest first.
pub(crate) fn columns(periods: &[(String, i64)], limit: i64) -> Markup {
    let most = periods.iter().map(|(_, used)| *used).fold(limit, i64::max);
    let summary: Vec<_> = periods.iter().map(|(label, used)| format!("{label}: {used}")).collect();
    let (step, ceiling) = (720 / periods.len().max(1), 130.0 - scaled(limit, most, 110.0));
    html! {
        svg.columns viewBox="0 0 720 152" role="img" aria-label=(summary.join(", ")) {
            line.limit x1="0" x2="720" y1=(ceiling) y2=(ceiling) {}
            text x="0" y=(ceiling - 5.0) { "limit " (limit) }
            @for (position, (label, used)) in periods.iter().enumerate() {
                @let (height, middle) = (scaled(*used, most, 110.0).max(1.0), position * step + step / 2);
                rect.fill x=(middle - step / 3) y=(130.0 - height) width=(2 * step / 3) height=(height) rx="2" {}
                @if *used > 0 { text x=(middle) y=(125.0 - height) text-anchor="middle" { (used) } }
                text x=(middle) y="147" text-anchor="middle" { (label) }
            }
        }
    }
}

/// An exception's way from an owner to a grantee.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Share {
    pub owner: String,
    pub grantee: String,
    pub is_the_providers: bool,
}

/// Owners on the left, grantees on the right, and a line for each share.
pub(crate) fn sharing(shares: &BTreeSet<Share>) -> Markup {
    let side = |name: fn(&Share) -> &String| Vec::from_iter(shares.iter().map(name).collect::<BTreeSet<_>>());
    let (owners, grantees) = (side(|share| &share.owner), side(|share| &share.grantee));
    let y = |side: &[&String], name: &String| 56 + 46 * side.iter().position(|other| *other == name).unwrap_or(0);
    html! {
        svg.sharing viewBox={ "0 0 760 " (40 + 46 * owners.len().max(grantees.len())) } role="img" aria-label="Who shares with whom; the table below says the same" {
            defs { marker #arrow viewBox="0 0 10 10" refX="10" refY="5" markerWidth="6" markerHeight="6" orient="auto" { path d="M0 0L10 5L0 10z" {} } }
            @for share in shares {
                @let (from, to) = (y(&owners, &share.owner), y(&grantees, &share.grantee));
                path class=(if share.is_the_providers { "share providers" } else { "share" }) d={ "M200 " (from) "C380 " (from) " 380 " (to) " 556 " (to) } marker-end="url(#arrow)" {}
            }
            @for (side, x, heading) in [(&owners, 1, "The resources of"), (&grantees, 559, "are open to the users of")] {
                text.heading x=(x + 100) y="20" text-anchor="middle" { (heading) }
                @for name in side.iter().copied() {
                    rect class=(if name == "*" { "tenant everyone" } else { "tenant" }) x=(x) y=(y(side, name) - 17) width="200" height="34" rx="8" {}
                    text x=(x + 100) y=(y(side, name) + 5) text-anchor="middle" { @if name == "*" { "every tenant" } @else { (format!("{name:.24}")) } }
                }
            }
        }
    }
}
