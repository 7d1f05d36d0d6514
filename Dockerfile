# One image for `tokenferry webhook`, the sidecar (`tokenferry agent`) and `tokenferry serve`.
FROM node:24-slim AS build
WORKDIR /app
COPY . .
# npm ci also builds, through the prepare script.
RUN npm ci --no-audit && npm prune --omit=dev --ignore-scripts --no-audit

FROM node:24-slim
COPY --from=build /app/package.json /app/LICENSE /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist/node /app/dist/node
RUN ln -s /app/dist/node/cli/main.js /usr/local/bin/tokenferry && install -d -o 1000 -g 1000 /data
# Left alone, V8 grows its young generation to 128 MB under load, though a login's objects die at once.
ENV NODE_OPTIONS=--max-semi-space-size=16
# A number, or Kubernetes cannot tell that runAsNonRoot holds.
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["tokenferry"]
CMD ["--help"]
