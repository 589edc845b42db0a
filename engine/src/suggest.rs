//! Finds the name that an author probably meant.

/// "did you mean `x`?" for the known name closest to `written`, if one is close enough to be a slip.
pub fn did_you_mean<S: AsRef<str>>(written: &str, known: impl IntoIterator<Item = S>) -> Option<String> {
    let plain = |name: &str| name.to_lowercase().replace(['_', '-'], "");
    let written = plain(written);
    let tolerance = (written.len() / 3).clamp(1, 3);
    known
        .into_iter()
        .filter_map(|name| {
            let candidate = plain(name.as_ref());
            (candidate.len().abs_diff(written.len()) <= tolerance)
                .then(|| (strsim::osa_distance(&written, &candidate), name))
        })
        .filter(|(distance, _)| *distance <= tolerance)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| format!("did you mean `{}`?", name.as_ref()))
}

#[cfg(test)]
mod tests {
    use super::did_you_mean;

    #[test]
    fn slips_are_recognised_and_other_words_are_not() {
        let known = ["when", "expiresAt", "actions"];
        for (written, meant) in [("wehn", "when"), ("WHEN", "when"), ("expires_at", "expiresAt"), ("action", "actions")]
        {
            assert_eq!(did_you_mean(written, known), Some(format!("did you mean `{meant}`?")));
        }
        assert_eq!(did_you_mean("colour", known), None);
    }
}
