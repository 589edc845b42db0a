# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: protectedservices.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: ProtectedService
    plural: protectedservices
    shortNames:
    - psvc
    singular: protectedservice
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.ports
      name: Ports
      type: string
    - jsonPath: .status.unprotectedPods.count
      name: Unprotected
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          Which pods are protected, and how their requests map to an action, a resource
          and its tenant.
        properties:
          spec:
            description: The pods, their ports, and the routes.
            properties:
              cors:
                description: >-
                  Lets pages of other origins call the service. Preflight requests then need no
                  token.
                nullable: true
                properties:
                  allowCredentials:
                    description: If true, pages may send cookies. Not together with the origin "*".
                    nullable: true
                    type: boolean
                  allowHeaders:
                    description: By default, whatever the browser asks for. `Authorization` is always allowed.
                    items:
                      maxLength: 253
                      minLength: 1
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                    maxItems: 64
                    minItems: 1
                    nullable: true
                    type: array
                  allowMethods:
                    description: By default, whatever the browser asks for. Each request is still decided.
                    items:
                      maxLength: 32
                      minLength: 1
                      pattern: ^[A-Z][-A-Z]*$
                      type: string
                    maxItems: 16
                    minItems: 1
                    nullable: true
                    type: array
                  allowOrigins:
                    description: Such as `https://app.example`, `https://*.campus.example`, or "*".
                    items:
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    maxItems: 256
                    minItems: 1
                    type: array
                  exposeHeaders:
                    description: Response headers that pages may read, beside those that explain a refusal.
                    items:
                      maxLength: 253
                      minLength: 1
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                    maxItems: 64
                    minItems: 1
                    nullable: true
                    type: array
                  maxAge:
                    description: >-
                      The seconds for which a browser may keep the answer to a preflight; by default,
                      600.
                    format: int32
                    maximum: 86400.0
                    minimum: 0.0
                    nullable: true
                    type: integer
                required:
                - allowOrigins
                type: object
                x-kubernetes-preserve-unknown-fields: true
              exemptPorts:
                description: >-
                  TCP ports that anyone may reach with no decision, such as one for metrics. All
                  other ports are closed.
                items:
                  format: int32
                  maximum: 65535.0
                  minimum: 1.0
                  type: integer
                maxItems: 64
                minItems: 1
                nullable: true
                type: array
              ports:
                description: The application's HTTP ports.
                items:
                  format: int32
                  maximum: 65535.0
                  minimum: 1.0
                  type: integer
                maxItems: 16
                minItems: 1
                type: array
              protocol:
                description: "What the application speaks on them, without TLS. By default, Auto: HTTP/2 for gRPC, and HTTP/1.1 for all else."
                enum:
                - Auto
                - HTTP1
                - HTTP2
                - null
                nullable: true
                type: string
              routes:
                description: >-
                  The most specific route that matches wins, in whatever order they stand. A
                  request with no route is denied.
                items:
                  properties:
                    action:
                      description: The `action.name` of its requests.
                      maxLength: 253
                      minLength: 1
                      nullable: true
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                    allowEncodedSlash:
                      description: >-
                        If true, `%2F` may stand in a variable. Only for applications that do not read
                        it as a separator.
                      nullable: true
                      type: boolean
                    context:
                      additionalProperties:
                        description: Exactly one of these.
                        maxProperties: 1
                        minProperties: 1
                        nullable: true
                        properties:
                          header:
                            description: A request header.
                            maxLength: 253
                            minLength: 1
                            nullable: true
                            pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                            type: string
                          path:
                            description: A variable of the route's path.
                            maxLength: 253
                            minLength: 1
                            nullable: true
                            pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                            type: string
                          query:
                            description: A query parameter.
                            maxLength: 253
                            minLength: 1
                            nullable: true
                            pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                            type: string
                          source:
                            description: >-
                              An AttributeSource in this namespace; for the resource's tenant and attributes
                              only.
                            maxLength: 253
                            minLength: 1
                            nullable: true
                            pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                            type: string
                          value:
                            description: This string, number or Boolean.
                            nullable: true
                            x-kubernetes-preserve-unknown-fields: true
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                      description: Values of the provider's `context` attributes.
                      maxProperties: 64
                      nullable: true
                      type: object
                    methods:
                      description: By default, all. HEAD is decided as GET is, unless a route lists it.
                      items:
                        maxLength: 32
                        minLength: 1
                        pattern: ^[A-Z][-A-Z]*$
                        type: string
                      maxItems: 16
                      minItems: 1
                      nullable: true
                      type: array
                    path:
                      description: Segments of plain text, `{name}`, and at the end `{*name}` for all that remains.
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    public:
                      description: If true, requests need no token and are not decided.
                      nullable: true
                      type: boolean
                    resource:
                      description: >-
                        What its requests are about. The application must look the resource up by every
                        value taken from the request.
                      nullable: true
                      properties:
                        attributes:
                          additionalProperties:
                            description: Exactly one of these.
                            maxProperties: 1
                            minProperties: 1
                            nullable: true
                            properties:
                              header:
                                description: A request header.
                                maxLength: 253
                                minLength: 1
                                nullable: true
                                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                                type: string
                              path:
                                description: A variable of the route's path.
                                maxLength: 253
                                minLength: 1
                                nullable: true
                                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                                type: string
                              query:
                                description: A query parameter.
                                maxLength: 253
                                minLength: 1
                                nullable: true
                                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                                type: string
                              source:
                                description: >-
                                  An AttributeSource in this namespace; for the resource's tenant and attributes
                                  only.
                                maxLength: 253
                                minLength: 1
                                nullable: true
                                pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                type: string
                              value:
                                description: This string, number or Boolean.
                                nullable: true
                                x-kubernetes-preserve-unknown-fields: true
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                          description: Values of the provider's `resource` attributes.
                          maxProperties: 64
                          nullable: true
                          type: object
                        id:
                          description: Where `resource.id` comes from; without it, the id is absent.
                          maxProperties: 1
                          minProperties: 1
                          nullable: true
                          properties:
                            header:
                              description: A request header.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                              type: string
                            path:
                              description: A variable of the route's path.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                              type: string
                            query:
                              description: A query parameter.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                              type: string
                            source:
                              description: >-
                                An AttributeSource in this namespace; for the resource's tenant and attributes
                                only.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                              type: string
                            value:
                              description: This string, number or Boolean.
                              nullable: true
                              x-kubernetes-preserve-unknown-fields: true
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        tenant:
                          description: Where the name of the tenant that owns it comes from.
                          maxProperties: 1
                          minProperties: 1
                          properties:
                            header:
                              description: A request header.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                              type: string
                            host:
                              description: If true, the Tenant whose `hosts` list the request's host.
                              nullable: true
                              type: boolean
                            path:
                              description: A variable of the route's path.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                              type: string
                            query:
                              description: A query parameter.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                              type: string
                            source:
                              description: >-
                                An AttributeSource in this namespace; for the resource's tenant and attributes
                                only.
                              maxLength: 253
                              minLength: 1
                              nullable: true
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                              type: string
                            subject:
                              description: If true, the subject's own tenant.
                              nullable: true
                              type: boolean
                            value:
                              description: This string, number or Boolean.
                              nullable: true
                              x-kubernetes-preserve-unknown-fields: true
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                        type:
                          description: The `resource.type`.
                          maxLength: 253
                          minLength: 1
                          pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                          type: string
                      required:
                      - tenant
                      - type
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    spends:
                      additionalProperties:
                        nullable: true
                        x-kubernetes-int-or-string: true
                      description: >-
                        For each Meter, what a request costs; for one of bytes, what each byte does. A
                        reported Level must have that much room, and is not changed.
                      maxProperties: 8
                      nullable: true
                      type: object
                  required:
                  - path
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-validations:
                  - message: a route is either public, or has both an action and a resource
                    rule: "has(self.public) && self.public ? !has(self.action) && !has(self.resource) : has(self.action) && has(self.resource)"
                maxItems: 1024
                minItems: 1
                type: array
              selector:
                description: The pods in this namespace; `{}` selects them all.
                properties:
                  matchExpressions:
                    description: Further tests of its labels, all of which must hold.
                    items:
                      properties:
                        key:
                          description: The label.
                          maxLength: 1024
                          minLength: 1
                          pattern: "[^ ]"
                          type: string
                        operator:
                          description: "`In` and `NotIn` take values; `Exists` and `DoesNotExist` take none."
                          enum:
                          - In
                          - NotIn
                          - Exists
                          - DoesNotExist
                          type: string
                        values:
                          description: The values to compare with.
                          items:
                            type: string
                          maxItems: 256
                          minItems: 1
                          nullable: true
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    maxItems: 64
                    minItems: 1
                    nullable: true
                    type: array
                  matchLabels:
                    additionalProperties:
                      nullable: true
                      type: string
                    description: Labels that a pod must have.
                    maxProperties: 64
                    nullable: true
                    type: object
                type: object
                x-kubernetes-preserve-unknown-fields: true
              trustedProxies:
                description: >-
                  The CIDRs of proxies, such as an ingress, whose `X-Forwarded-For` gives
                  `request.ip`.
                items:
                  maxLength: 1024
                  minLength: 1
                  pattern: "[^ ]"
                  type: string
                maxItems: 64
                minItems: 1
                nullable: true
                type: array
            required:
            - ports
            - routes
            - selector
            type: object
            x-kubernetes-preserve-unknown-fields: true
          status:
            description: What the operator has made of this object.
            nullable: true
            properties:
              conditions:
                description: "`Enforced`: every connected sidecar holds this generation, sound or not. `Ready`: it is also sound."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this status is about.
                format: int64
                nullable: true
                type: integer
              problems:
                description: The first few things that are wrong with it.
                items:
                  properties:
                    field:
                      description: The field, and for a condition the line and column in it.
                      type: string
                    message:
                      description: The cause.
                      type: string
                    remedy:
                      description: What to do about it.
                      nullable: true
                      type: string
                    severity:
                      description: "`Error`, `Pending` (it may heal when other objects change) or `Warning`."
                      type: string
                  required:
                  - field
                  - message
                  - severity
                  type: object
                type: array
              unprotectedPods:
                description: >-
                  The running pods that it selects and that have no sidecar. Restart them, unless
                  they have opted out.
                nullable: true
                properties:
                  count:
                    description: How many there are.
                    format: int64
                    type: integer
                  names:
                    description: The first ten.
                    items:
                      type: string
                    type: array
                required:
                - count
                - names
                type: object
            type: object
        required:
        - spec
        title: ProtectedService
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
