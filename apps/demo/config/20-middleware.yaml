# yaml-language-server: $schema=../../../libs/config/schema.json
middlewares: [request-id, slow-request-logger, small-bodies, rate-limit-by-address]

middleware-definitions:
  small-bodies:
    type: body_limit
    config: { max_size: 64kb }
  rate-limit-by-address:
    type: rate_limit
    config: { max: '${RATE_LIMIT:-1000}', window: 1m }
  auth:
    type: jwt_auth
    config: { secret: '${@cfg:auth.secret}', algorithms: [HS256] }
  tenants-only:
    type: access_control
    config: { allowed_roles: [tenant] }
  admins-only:
    type: access_control
    config: { allowed_roles: [admin] }
