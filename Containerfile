# docs/running.md says how to build and run it.
FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM docker.io/library/debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates ffmpeg \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 804 --home-dir /var/lib/avtd avtd \
    && install -d -o avtd -m 700 /var/lib/avtd
COPY --from=build /src/target/release/avtd /usr/local/bin/
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/avtd/
USER 804
ENV AVTD_LISTEN=0.0.0.0:8040 AVTD_STATE=/var/lib/avtd/state
VOLUME /var/lib/avtd
EXPOSE 8040/tcp 8040/udp
ENTRYPOINT ["avtd"]
CMD ["serve"]
