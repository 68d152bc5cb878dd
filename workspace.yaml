load_from:
  - python_module:
      module_name: vkpipeline.definitions
      location_name: vkpipeline
