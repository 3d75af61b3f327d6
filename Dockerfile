FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json tsconfig.build.json ./
COPY src src
COPY tools/bundle-check.ts tools/bundle-client-node.ts tools/
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-slim
# As the first process, Node would leave a zombie for each orphaned child of a credential plugin. tini reaps them.
RUN apt-get update && apt-get install -y --no-install-recommends tini && rm -rf /var/lib/apt/lists/*
ENV NODE_ENV=production
# With little processor time to share, V8's default of four helper threads crowds out the one that answers requests.
ENV NODE_OPTIONS=--v8-pool-size=1
WORKDIR /app
COPY LICENSE package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8443 8081
ENTRYPOINT ["tini", "--", "node", "/app/dist/cli/main.js"]
CMD ["serve", "--host=0.0.0.0", "--cert-dir=/tmp/certs"]
