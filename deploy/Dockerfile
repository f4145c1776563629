# From the checkout's root: docker build -f deploy/Dockerfile -t warmpool .
# The base needs Node.js 20.19 or later, sh and setsid.
ARG NODE_IMAGE=node:22-slim

FROM ${NODE_IMAGE} AS build
# A folder in the context that deploy/stage.sh has filled, for a base without npm or an engine without a registry.
ARG STAGED
WORKDIR /source
COPY . .
RUN if [ -n "$STAGED" ]; then mv "$STAGED" /staged; else npm run setup && sh deploy/stage.sh /staged; fi

FROM ${NODE_IMAGE}
COPY --from=build /staged /opt/warmpool
COPY deploy/init.sh /usr/local/bin/warmpool-init
# In /node_modules, a program in any folder can import it.
RUN mkdir -p /node_modules /job /data \
  && ln -s /opt/warmpool /node_modules/warmpool \
  && ln -s /opt/warmpool/dist/cli.js /usr/local/bin/warmpool \
  && chown 1000:1000 /job /data
COPY deploy/example /job/example
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /job
ENTRYPOINT ["/bin/sh", "/usr/local/bin/warmpool-init", "warmpool"]
CMD ["--help"]
