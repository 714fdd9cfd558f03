# Build from the project's root: docker build -f deploy/Dockerfile -t chirpsieve .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY src src
# "[gracedb,kafka,skymap]" adds the clients of those services, and BAYESTAR.
ARG EXTRAS=""
RUN python -m venv /opt/chirpsieve && /opt/chirpsieve/bin/pip install --no-cache-dir ".$EXTRAS"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/chirpsieve /opt/chirpsieve
RUN useradd --uid 10001 --user-group chirpsieve \
    && install -d -o chirpsieve /var/lib/chirpsieve /var/lib/chirpsieve/H1 \
        /var/lib/chirpsieve/H1L1 /var/cache/chirpsieve
ENV PATH=/opt/chirpsieve/bin:$PATH \
    CHIRPSIEVE_CACHE=/var/cache/chirpsieve \
    NUMBA_CACHE_DIR=/var/cache/chirpsieve/numba
USER 10001
ENTRYPOINT ["chirpsieve"]
CMD ["run", "/etc/chirpsieve/config.toml"]
