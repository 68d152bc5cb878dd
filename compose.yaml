services:
  vkpipeline:
    build: .
    restart: unless-stopped
    # Reaps the processes that Dagster's runs leave.
    init: true
    stop_grace_period: 2m
    ports:
      # The dashboard has no login, so only this machine reaches it.
      - "127.0.0.1:8000:8000"
    # Passed on if they are set in the shell or in .env.
    environment:
      - VKPIPELINE_NOTIFY
      - CDSAPI_KEY
      - OPEN_METEO_APIKEY
    volumes:
      - data:/data
    logging:
      driver: local

volumes:
  data:
