from vkpipeline.cli import main

main()
