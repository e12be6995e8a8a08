# yaml-language-server: $schema=../../../libs/config/schema.json
service-definitions:
  user-service:
    router: &api { path-prefix: /api, middlewares: [auth, tenants-only] }
  order-service:
    router: *api

deployments:
  monolith:
    servers:
      api:
        config-overrides: { database.folder: monolith }
        apps:
          - addr: ${@cfg:host}:${PORT:-3000}
            published-services: [user-service, order-service]
            routers: [admin, health]
          # A second origin, so that the page's calls are cross-origin.
          - addr: ${@cfg:host}:${WEB_PORT:-0}
            mount-static: [{ prefix: /, dir: ../web }]

  # With no DATABASE_URL, each of these has an embedded database of its own.
  microservices:
    calls: { secret: '${CALL_SECRET}' }
    servers:
      users:
        config-overrides: { database.folder: users, sample-path: /api/users }
        base-url: http://127.0.0.1
        # Whatever HOST says: clients come through the order server.
        addr: 127.0.0.1:${USERS_PORT:-3004}
        published-services: [user-service]
        routers: [health]
      orders:
        config-overrides: { database.folder: orders }
        addr: ${@cfg:host}:${PORT:-3000}
        published-services: [order-service]
        routers: [admin, health]
        reverse-proxies:
          - { prefix: /api/users, target: 'http://127.0.0.1:${USERS_PORT:-3004}' }
