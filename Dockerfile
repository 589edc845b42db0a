# `--target campus` builds the example's application in place of Partywall.
FROM rust:1.95-slim-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates nftables
WORKDIR /source
COPY . .
RUN cargo build --release --locked --package partywall --package campus
RUN image/assemble /roots/partywall target/release/partywall target/release/partywall-sidecar /usr/sbin/nft \
    && image/assemble /roots/campus target/release/campus

FROM scratch AS campus
COPY --from=build /roots/campus /
USER 65532:65532
ENTRYPOINT ["/usr/bin/campus"]

FROM scratch
COPY --from=build /roots/partywall /
USER 65532:65532
# `partywall sidecar` becomes this smaller program.
ENV PARTYWALL_SIDECAR_PROGRAM=/usr/bin/partywall-sidecar
ENTRYPOINT ["/usr/bin/partywall"]
