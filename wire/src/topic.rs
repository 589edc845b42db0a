//! What the PIP's changes are about.

/// A hash that is the same in every process and release. Two things may share one, and a change to either then costs
/// the other a needless look.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Topic(u16);

impl Topic {
    pub const COUNT: usize = 1 << 14;

    /// All that is stored about a tenant's subjects and resources.
    pub fn tenant(tenant: &str) -> Self {
        Self::of(["tenant", tenant, ""])
    }

    pub fn subject(tenant: &str, id: &str) -> Self {
        // The register bars a name in any letter case.
        Self::of(["subject", tenant, &id.to_lowercase()])
    }

    pub fn resource(tenant: &str, id: &str) -> Self {
        Self::of(["resource", tenant, id])
    }

    /// A tenant's levels have changed, or its leases are wanted back.
    pub fn usage(tenant: &str) -> Self {
        Self::of(["usage", tenant, ""])
    }

    /// FNV-1a, folded.
    fn of(parts: [&str; 3]) -> Self {
        let bytes = parts.into_iter().flat_map(|part| part.bytes().chain([0xff]));
        let hash = bytes.fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
        Self::from(hash ^ (hash >> 16))
    }

    pub fn index(self) -> usize {
        self.0.into()
    }
}

impl From<u32> for Topic {
    fn from(number: u32) -> Self {
        Self((number % Self::COUNT as u32) as u16)
    }
}

impl From<Topic> for u32 {
    fn from(topic: Topic) -> Self {
        topic.0.into()
    }
}
