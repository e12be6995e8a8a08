deployments:
  paths:
    calls:
      secret: ${SECRET}
      forward-headers: [x-tenant]
    servers:
      front:
        addr: 127.0.0.1:${FRONT}
      back:
        addr: 127.0.0.1:${BACK}
        base-url: http://127.0.0.1
        published-services: [marker]
