# kubectl patch configmap argocd-cm --namespace argocd --patch-file health.yaml
data:
  resource.customizations: |
    "partywall.dev/*":
      health.lua: |
        if obj.status ~= nil and obj.status.observedGeneration == obj.metadata.generation then
          for _, condition in ipairs(obj.status.conditions or {}) do
            if condition.type == "Ready" and condition.status == "True" then
              return {status = "Healthy", message = condition.message}
            elseif condition.type == "Ready" then
              local broken = condition.reason == "Invalid" or condition.reason == "Unreadable"
              return {status = broken and "Degraded" or "Progressing", message = condition.message}
            end
          end
        end
        return {status = "Progressing", message = "The operator has not seen this generation yet."}
