# From the root of the repository: docker build -f cmd/xbroker/Dockerfile -t xbroker .
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN go build -trimpath -o /out/ ./cmd/...

FROM debian:bookworm-slim
RUN useradd --system --uid 10001 xbroker && install -d -o xbroker -m 0700 /data
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ /usr/local/bin/
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8080 7607
# It listens on all addresses, so it starts only with a password file, or NONE for one.
ENTRYPOINT ["xbroker", "-plugin/xmlrpc/hostname", "0.0.0.0", "-plugin/socket/hostname", "0.0.0.0"]
