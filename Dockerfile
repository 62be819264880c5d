# Any image with Python 3.11 and venv will do; constraints.txt was resolved for that version.
ARG BASE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY constraints.txt .
# The libraries' own tests are a tenth of the image.
RUN python -m venv /opt/bids_gbf && /opt/bids_gbf/bin/pip install --no-deps -r constraints.txt \
    && cd /opt/bids_gbf/lib/python3*/site-packages \
    && find numpy scipy pandas sklearn matplotlib nilearn -name tests -prune -exec rm -r {} +
COPY . .
RUN /opt/bids_gbf/bin/pip install -c constraints.txt '.[cluster]'
# The template's lead field and eigenmodes, where bids_gbf/head/cache.py looks for them.
RUN BIDS_GBF_CACHE=/opt/bids_gbf/share/bids_gbf /opt/bids_gbf/bin/python -P -c \
    "from bids_gbf.head.model import template_head; head = template_head(); \
    head.skin_potentials; head.cortex.eigenmodes(300)" \
    && rm -r /opt/bids_gbf/share/bids_gbf/recent /opt/bids_gbf/share/bids_gbf/*.lock \
    && chmod -R a+rX /opt/bids_gbf

FROM ${BASE}
ARG VERSION=unknown
ARG REVISION=unknown
LABEL org.opencontainers.image.title="bids_gbf" \
      org.opencontainers.image.description="EEG and MEG source imaging with geometric basis functions, as a BIDS App" \
      org.opencontainers.image.licenses="BSD-3-Clause" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}"
COPY --from=build /opt/bids_gbf /opt/bids_gbf
# Boutiques runs a login shell, which resets PATH.
RUN ln -s /opt/bids_gbf/bin/bids-gbf /opt/bids_gbf/bin/gbf-tools /usr/local/bin/
ENV PATH=/opt/bids_gbf/bin:/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8
ENTRYPOINT ["bids-gbf"]
CMD ["--help"]
