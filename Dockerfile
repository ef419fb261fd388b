FROM python:3.13-slim

COPY . /source
RUN pip install --no-cache-dir -c /source/constraints.txt /source \
    && rm -r /source \
    && useradd --uid 10001 ca3nony \
    && install -d -o ca3nony /data/runs

USER 10001
WORKDIR /data
# Process 1 ignores a signal that it has no handler for. Python handles SIGINT from its first moment.
STOPSIGNAL SIGINT
ENTRYPOINT ["ca3nony"]
