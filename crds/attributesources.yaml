# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: attributesources.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: AttributeSource
    plural: attributesources
    shortNames:
    - asrc
    singular: attributesource
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.url
      name: URL
      type: string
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
          An authority that answers in JSON over HTTP, for the inquiry formulas and the
          routes of its own namespace.
        properties:
          spec:
            description: The authority's address, and what it can be asked.
            properties:
              caBundle:
                description: The authorities, in PEM, to trust in place of the system's.
                maxLength: 65536
                minLength: 1
                nullable: true
                type: string
              cacheFor:
                description: >-
                  How long routes may use a value from it; by default, for one request. An
                  inquiry has its attribute's `cacheFor`.
                maxLength: 32
                minLength: 1
                nullable: true
                pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                type: string
              maxResponseBytes:
                description: So it does with a longer answer than this; by default, 65536.
                format: int32
                maximum: 1048576.0
                minimum: 1.0
                nullable: true
                type: integer
              methods:
                description: An attribute is asked for by the first method that provides it.
                items:
                  properties:
                    body:
                      description: >-
                        JSON to send. Its strings may have attributes in braces; one that has nothing
                        else takes the attribute's type.
                      nullable: true
                      x-kubernetes-preserve-unknown-fields: true
                    method:
                      description: >-
                        By default GET, or POST if there is a body. It must be safe to repeat. Status
                        404 says "there is none".
                      enum:
                      - GET
                      - POST
                      - null
                      nullable: true
                      type: string
                    path:
                      description: "The path and query, with attributes in braces: `/citizens/{subject.id}`."
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    provides:
                      additionalProperties:
                        items:
                          maxLength: 1024
                          minLength: 1
                          pattern: "[^ ]"
                          type: string
                        maxItems: 8
                        minItems: 1
                        nullable: true
                        type: array
                      description: >-
                        For each attribute, such as `subject.validId` or `resource.tenant`, its path in
                        the answer.
                      maxProperties: 64
                      type: object
                    resources:
                      description: The types of resource that it is for; by default, all.
                      items:
                        maxLength: 253
                        minLength: 1
                        pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                        type: string
                      maxItems: 256
                      minItems: 1
                      nullable: true
                      type: array
                  required:
                  - path
                  - provides
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                maxItems: 64
                minItems: 1
                type: array
              timeout:
                description: >-
                  After this long without a whole answer it counts as down; by default 2s, and at
                  most 10s.
                maxLength: 32
                minLength: 1
                nullable: true
                pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                type: string
              tokenHeader:
                description: "The header to send the token in, as it is, in place of `Authorization: Bearer`."
                maxLength: 253
                minLength: 1
                nullable: true
                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                type: string
              tokenSecret:
                description: A Secret in this namespace, whose key `token` is sent as a bearer token.
                maxLength: 253
                minLength: 1
                nullable: true
                pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                type: string
              url:
                description: >-
                  What each method's path is added to. A tenant's must be HTTPS and public, or in
                  its Tenant's `privateEndpoints`.
                maxLength: 1024
                minLength: 1
                pattern: "[^ ]"
                type: string
            required:
            - methods
            - url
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
            type: object
        required:
        - spec
        title: AttributeSource
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
